"""One page about a plan: what it gains, where and when it acts, and who bears it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from spimex_fem.inference.plans.findings import CAVEATS, MEANINGS, Findings
from spimex_fem.output import folder as files
from spimex_fem.output.result import Result
from spimex_fem.plotting.census import Census as Census
from spimex_fem.plotting.charts import Chart
from spimex_fem.plotting.explorer.content import Map
from spimex_fem.plotting.explorer.map_page import MapPage
from spimex_fem.plotting.figures import panel_grid
from spimex_fem.plotting.plan_map import PlanView
from spimex_fem.plotting.report import result_map

_CHART_POINTS = 400


def plan_report(result: Result, findings: Findings, censuses: Mapping[str, Census]) -> MapPage:
    """`result` is the run of the best plan."""
    names = " and ".join(part.name for part in findings.parts)
    page = MapPage(f"A plan for {names}: {result.folder.resolve().name}")
    running, final = findings.objective.running, findings.objective.final
    terms = [f"{running} over the domain and the run"] * bool(running)
    terms += [f"{final} over the domain at the end"] * bool(final)
    page.finding(findings.headline())
    for remark in findings.remarks():
        page.text(remark)
    page.text(" ".join(CAVEATS))
    for message in findings.warnings():
        page.text(f"Warning: {message}")
    views = [PlanView(result, findings, part, censuses.get(part.name)) for part in findings.parts]
    for view in views:
        page.heading(f"Where and when: {view.part.name}")
        view.add_map(page)
        view.add_pictures(page)
        if view.census:
            view.add_schedule(page)
            _add_shares(page, view, view.census)
        elif result.mesh.crs:
            page.text(f"{view.part.name} has no districts. To list their shares, give --districts.")
    page.heading("Compared with other plans")
    page.text(f"The objective is the integral of {', plus that of '.join(terms)}.")
    _add_comparison(page, findings)
    explorer = result_map(result, next((census.districts for census in censuses.values()), None))
    _add_displacement(page, result, findings, explorer)
    page.heading("The run under the plan")
    page.map(_with_rates(explorer, findings))
    page.heading("How it was found")
    page.text(findings.verdict())
    if findings.history:
        caption = "The objective at each iteration. On the way, a plan may be over budget."
        page.figure(_history_figure(findings), caption)
    if (case := result.folder / files.CASE).exists():
        page.text(case.read_text("utf-8"), verbatim=True)
    return page


def _add_comparison(page: MapPage, findings: Findings) -> None:
    idle = findings.trials["none"].objective
    means = [f"mean {part.name}" for part in findings.parts]
    page.table(
        ["plan", findings.objective.name or "objective", "against none", *means, ""],
        [
            [
                name,
                trial.objective,
                _share(trial.objective - idle, idle, "+"),
                *(f"{part.spent(trial.plan):.4g}" for part in findings.parts),
                MEANINGS[name],
            ]
            for name, trial in findings.trials.items()
        ],
        marked=[list(findings.trials).index("optimised")],
    )


def _with_rates(explorer: Map, findings: Findings) -> Map:
    """The plans' chart before those of the run."""
    if not findings.objective.running:
        return explorer
    frames = np.asarray(explorer.times)
    times = np.union1d(np.linspace(frames[0], frames[-1], _CHART_POINTS), frames)
    rates = {k: np.interp(times, t.times, t.rates) for k, t in findings.trials.items()}
    return replace(explorer, charts=[Chart("the objective's rate", times, rates), *explorer.charts])


def _add_displacement(page: MapPage, result: Result, findings: Findings, explorer: Map) -> None:
    idle, best = findings.trials["none"], findings.trials["optimised"]
    change = best.density - idle.density
    fell, rose = (float(result.weights @ np.maximum(sign * change, 0)) for sign in (-1, 1))
    page.heading("Prevented, or only displaced")
    page.text(
        "Each place's part of the objective, over the whole run, is set against its part with no "
        "control. What falls in one place and rises in another is displaced, and not prevented."
    )
    amounts = {
        "fell, where it fell": fell,
        "displaced: rose, where it rose": rose,
        "prevented: the difference": fell - rose,
    }
    page.table(
        ["", "amount", "share of the objective with none"],
        [[label, amount, _share(amount, idle.objective)] for label, amount in amounts.items()],
        marked=[2],
    )
    worse = result.weights[change > 1e-9 * np.abs(idle.density).max()].sum()
    page.text(f"The plan leaves {worse / result.weights.sum():.1%} of the domain worse off.")
    layers = {
        "change by the plan": change,
        "objective with none": idle.density,
        "objective with the plan": best.density,
    }
    signs = {"change by the plan": True}
    page.map(Map(explorer.where, layers=layers, districts=explorer.districts, signs=signs))


def _add_shares(page: MapPage, view: PlanView, census: Census) -> None:
    part, trials, cover = view.part, view.findings.trials, census.cover
    if part.areas.names:
        efforts = np.abs(view.by_district() - part.idle).mean(axis=0) * census.area_shares
        total = float(np.nansum(efforts))
    else:
        at_nodes = np.abs(part.at_nodes(view.findings.plan) - part.idle).mean(axis=0)
        efforts, total = cover @ at_nodes, float(view.result.weights @ at_nodes)
    idle, best = (cover @ trials[name].density for name in ("none", "optimised"))
    columns = {"share of the effort": efforts / (total or 1)}
    if census.people_shares is not None:
        columns["share of the people"] = census.people_shares
    columns["share of the area"] = census.area_shares
    page.heading(f"Each district's share of {part.name}")
    page.text(
        census.source
        or f"The people are not known. Name their layer as control.{part.name}.people, "
        "to list their shares too."
    )
    page.text(
        "The effort is the control's integral over the district and the run. "
        "The budget is counted by area, and not by head."
    )
    for note in part.areas.notes:
        page.text(note)
    page.table(
        ["district", *columns, "its objective against none"],
        [
            [
                census.districts.names[k],
                *("" if np.isnan(shares[k]) else f"{shares[k]:.2%}" for shares in columns.values()),
                _share(best[k] - idle[k], idle[k], "+"),
            ]
            for k in np.argsort(-efforts, kind="stable")
        ],
    )


def _history_figure(findings: Findings) -> Figure:
    figure, (axes,) = panel_grid(1, size=(5.3, 3))
    axes.plot(np.arange(len(findings.history)) + 1, findings.history, label="the search")
    for name, style in (("uniform", "--"), ("greedy", ":")):
        axes.axhline(findings.trials[name].objective, color="grey", linestyle=style, label=name)
    axes.set(xlabel="iteration", ylabel="objective")
    axes.legend()
    return figure


def _share(amount: float, whole: float, sign: str = "") -> str:
    return f"{amount / abs(whole):{sign}.1%}" if whole else ""
