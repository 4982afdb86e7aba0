"""A fit to counts by district and period."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, Interrupted, RunError, about
from spimex_fem.base.notices import held_back, warn
from spimex_fem.base.parallel import on_root
from spimex_fem.geo.count_table import CountTable
from spimex_fem.inference.fitting import counts
from spimex_fem.inference.fitting.estimate import Estimate
from spimex_fem.inference.fitting.keys import Span
from spimex_fem.inference.fitting.movement import without_movement
from spimex_fem.inference.scoring import files
from spimex_fem.inference.scoring.counts import (
    BASELINE,
    UNMOVED,
    CountForecast,
    CountScores,
    last_value,
    score_counts,
)
from spimex_fem.runner.fitting.study import Fitting, Outcome, Setting
from spimex_fem.space.space import discretisation_of

_FEWEST_PERIODS, _FEWEST_RECORDS = 3, 30
_NUDGE = 1e-4
# Of the logarithm of a mean. Beyond this, a linear estimate of it means nothing.
_MOST_VARIANCE = 4.0


class CountStudy:
    """The model runs freely from its start. It sees the counts only through its fitted values."""

    step = 0.25

    def __init__(self, setting: Setting) -> None:
        self._setting, comm = setting, setting.space.comm
        for key, why in (
            ("horizon", "counts are forecast from the end of train, over all of test"),
            ("label", f"counts take theirs from records.{setting.name}.label"),
            ("districts", "counts have their own"),
        ):
            if getattr(setting.keys, key) is not None:
                raise InputError(f"fit.{key} is for dated points: {why}. Remove it.")
        with about(f"records.{setting.name}"):
            table, notes = on_root(comm, self._read)
            self._times = (table.edges - np.datetime64(setting.start_date)) / np.timedelta64(1, "D")
            train = self._periods("train", setting.train, table, notes)
            test = setting.test and self._periods("test", setting.test, table, notes)
            self._table = table.during(slice(train.start, (test or train).stop))
            self._times = self._times[train.start : (test or train).stop + 1]
            self._train = slice(0, train.stop - train.start)
            self._test = slice(test.start - train.start, test.stop - train.start) if test else None
            self._require_enough()
        seen = table.during(train)
        edges = self._times[: self._train.stop + 1]
        self.likelihood = counts.CountLikelihood(edges, seen.cover, seen.values, seen.limits)
        areas = seen.cover.sum(axis=1).round(4)
        content = np.concatenate(
            [edges, areas, np.nan_to_num(seen.values, nan=-1), seen.limits], None
        )
        self.digest = hashlib.sha256(content.astype("<f8").tobytes()).hexdigest()[:16]
        self._warnings = [
            f"records.{setting.name}: {note.removeprefix('warning: ')}."
            for note in notes
            if note.startswith("warning: ")
        ]
        for message in self._warnings:
            warn(comm, message)
        self.opening = [
            *(f"records.{setting.name}: {n}" for n in notes if not n.startswith("warning: ")),
            f"Training on {np.nansum(seen.values):,.0f} {setting.name} in {len(seen.names):,} "
            f"districts and {len(seen.values):,} periods",
        ]

    def second_start(self, height: float, step: float) -> dict[str, float]:
        return {}

    def conclude(self, fitter: Fitting, estimate: Estimate, folder: Path) -> Outcome:
        table, test, scores = self._table, self._test, None
        forecasts = {"model": self._forecast(fitter, estimate)}
        if test:
            forecasts |= self._rivals(fitter, estimate, test)
            tested = {
                k: CountForecast(f.means[test], f.dispersions[test]) for k, f in forecasts.items()
            }
            scores = score_counts(tested, table.values[test], table.limits[test])
        lines = on_root(
            self._setting.space.comm,
            lambda: self._write(folder, fitter, estimate, forecasts, scores),
        )
        return Outcome(scores.rows if scores else {}, lines)

    def _read(self) -> tuple[CountTable, list[str]]:
        from spimex_fem.geo.counts import read_counts  # Only rank 0 loads the readers.
        from spimex_fem.geo.records import domain_of

        setting, notes = self._setting, list[str]()
        domain = replace(domain_of(discretisation_of(setting.space)), mesh=setting.whole)
        return read_counts(setting.records, domain, notes), notes

    def _periods(self, key: str, span: Span, table: CountTable, notes: list[str]) -> slice:
        """Those that lie wholly within the span."""
        first = int(np.searchsorted(self._times, span[0]))
        last = int(np.searchsorted(self._times, span[1], side="right")) - 1
        if first >= last:
            raise InputError(
                f"{key} holds no whole period. They run from {table.edges[0]} up to "
                f"{table.edges[-1]}, and the first ends before {table.edges[1]}."
            )
        if (self._times[first], self._times[last]) != span:
            notes.append(
                f"warning: only the whole periods of {key} count, which are "
                f"[{table.edges[first]}, {table.edges[last]}]"
            )
        return slice(first, last)

    def _require_enough(self) -> None:
        values = self._table.values
        known = counts.is_known(values, self._table.limits)
        periods, total = known[self._train].sum(axis=0).max(), np.nansum(values[self._train])
        if periods < _FEWEST_PERIODS or total < _FEWEST_RECORDS:
            raise InputError(
                f"too few counts: train holds {total:,.0f} in {periods} periods, and a fit needs "
                f"at least {_FEWEST_RECORDS} in {_FEWEST_PERIODS}. Choose a longer one."
            )
        if self._test and not known[self._test][:, known[self._train].any(axis=0)].any():
            raise InputError("test has no count of a district that train has. Choose another.")

    def _rivals(self, fitter: Fitting, estimate: Estimate, test: slice) -> dict[str, CountForecast]:
        rivals, seen = {}, self._table.during(self._train)
        try:
            held = without_movement(fitter.model, estimate.values)
            unmoved = fitter.estimate("the model without movement", held)
            with held_back():  # Where nothing moves, no peak is too narrow for the mesh.
                rivals[UNMOVED] = self._forecast(fitter, unmoved)
        except Interrupted:
            raise
        except (InputError, RunError) as error:
            fitter.warn(f"there is no score for {UNMOVED}: {error}")
        ahead = np.arange(test.start, test.stop) - self._train.stop + 1
        carried = last_value(seen.values, seen.limits, np.diff(self._times), ahead)
        means, dispersions = np.full((2, *self._table.values.shape), np.nan)
        means[test], dispersions[test] = carried.means, carried.dispersions
        return {**rivals, BASELINE: CountForecast(means, dispersions)}

    def _forecast(self, fitter: Fitting, estimate: Estimate) -> CountForecast:
        """Uncertain values give ln(mean) a variance s², by the delta method. The counts' dispersion
        φ then grows to (1 + φ) exp(s²) − 1, as if the mean were log-normal.
        """

        def means_at(values: dict[str, float]) -> Floats:
            rates = fitter.rates(values, self._times, integrates=True)
            return counts.expected_counts(np.array([self._table.cover @ r for r in rates]), values)

        values, covariance = estimate.values, estimate.covariance
        means, variance = means_at(values), np.zeros(())
        if covariance is not None and len(varied := np.flatnonzero(np.diag(covariance) > 0)):
            slopes = []
            for name, _, low, high in (estimate.unknowns[k] for k in varied.tolist()):
                value, nudge = values[name], _NUDGE
                scale = value if low >= 0 else max(abs(value), 1e-3)
                nudge *= -1 if value + nudge * scale > high else 1
                moved = means_at({**values, name: value + nudge * scale})
                slopes.append(np.log(moved / means) / (nudge if low >= 0 else nudge * scale))
            within = covariance[np.ix_(varied, varied)]
            variance = np.einsum("apd,ab,bpd->pd", slopes, within, slopes).clip(0, _MOST_VARIANCE)
        dispersions = (1 + values[counts.DISPERSION]) * np.exp(variance) - 1
        return CountForecast(means, np.broadcast_to(dispersions, means.shape))

    def _write(
        self,
        folder: Path,
        fitter: Fitting,
        estimate: Estimate,
        forecasts: dict[str, CountForecast],
        scores: CountScores | None,
    ) -> list[str]:
        """Returns the closing lines."""
        from spimex_fem.plotting.fit_report.common import CAVEATS  # Matplotlib is slow to load.
        from spimex_fem.plotting.fit_report.counts import CountFindings, count_report
        from spimex_fem.runner.fitting.description import describe

        setting = self._setting
        findings = CountFindings(
            setting.whole, self._table, self._train, self._test, forecasts, scores
        )
        files.write_expected(folder, self._table, self._train, self._test, forecasts)
        if scores:
            files.write_scores(folder, scores.rows)
        warnings = [*self._warnings, *fitter.warnings]
        account = describe(folder, setting, fitter.model, estimate, warnings, counts.MEANINGS)
        count_report(account, findings).save(folder / files.REPORT)
        return [*files.score_lines(scores.rows if scores else {}), *findings.verdicts(), CAVEATS[0]]
