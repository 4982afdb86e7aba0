"""What is said of a fit to dated points: warnings before it, and scores and a report after it."""

from pathlib import Path

from spimex_fem.base.errors import InputError, about
from spimex_fem.base.notices import warn
from spimex_fem.base.parallel import on_root
from spimex_fem.inference.fitting.estimate import Estimate
from spimex_fem.inference.fitting.forecasts import Forecasts
from spimex_fem.inference.scoring import files
from spimex_fem.inference.scoring.points import score_points
from spimex_fem.models.model import Model
from spimex_fem.runner.fitting.study import Outcome, Setting
from spimex_fem.runner.planning.places import read_census
from spimex_fem.space.space import discretisation_of


class PointFindings:
    """Made before the fit, so that bad input costs no time. Every rank makes one, and writes."""

    def __init__(self, setting: Setting, horizon: float) -> None:
        self._setting, space = setting, setting.space

        def check() -> list[str]:
            from spimex_fem.inference.fitting.record_checks import check_points  # It loads PROJ.

            events = discretisation_of(space).events[setting.name]
            periods = setting.start_date, setting.train, setting.test
            crs, until = setting.whole.crs, setting.records.until
            return check_points(events, *periods, crs=crs, horizon=horizon, until=until)

        with about(f"records.{setting.name}"):
            self._warnings = [f"records.{setting.name}: {w}" for w in on_root(space.comm, check)]
        self._census, file, label = None, setting.keys.districts, setting.keys.label
        if file is None and label is not None:
            raise InputError("fit.label names a column of fit.districts. Give that file too.")
        if file is not None and setting.test is None:
            self._warnings.append("fit.districts is not used: it lists the forecasts of fit.test.")
        elif file is not None:
            with about("[fit]"):
                self._census = read_census(space, setting.whole, setting.weights, file, None, label)
        for message in self._warnings:
            warn(space.comm, message)

    def write(
        self,
        folder: Path,
        model: Model,
        estimate: Estimate,
        warnings: list[str],
        forecasts: Forecasts | None,
    ) -> Outcome:
        """Only the `forecasts` of rank 0 are read. They are None if there is no test period."""

        def on_one_rank() -> Outcome:
            from spimex_fem.plotting.fit_report import common, points  # Matplotlib is slow to load.
            from spimex_fem.runner.fitting.description import describe

            scores = None if forecasts is None else score_points(forecasts)
            doubts = scores.doubts() if scores else []
            for message in doubts:
                warn(self._setting.space.comm, message)
            told = [*self._warnings, *warnings, *doubts]
            account = describe(folder, self._setting, model, estimate, told, {})
            if forecasts is None or scores is None:
                points.untested_report(account).save(folder / files.REPORT)
                return Outcome({}, [common.UNTESTED])
            files.write_scores(folder, scores.rows)
            page = points.point_report(account, forecasts, scores, self._census)
            page.save(folder / files.REPORT)
            lines = [*files.score_lines(scores.rows), points.verdict_of(scores), common.CAVEATS[0]]
            return Outcome(scores.rows, lines)

        return on_root(self._setting.space.comm, on_one_rank)
