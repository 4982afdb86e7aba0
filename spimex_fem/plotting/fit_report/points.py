"""The report of a fit to dated points."""

import numpy as np
import shapely
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from spimex_fem.base.arrays import Floats
from spimex_fem.base.dates import dates_at
from spimex_fem.geo.layers.smoothing import smooth
from spimex_fem.inference.fitting.forecasts import Forecasts
from spimex_fem.inference.scoring.points import AREAS, BASELINE, FOLLOWED, PointScores
from spimex_fem.plotting.explorer.content import Map
from spimex_fem.plotting.explorer.map_page import MapPage
from spimex_fem.plotting.figures import panel_grid
from spimex_fem.plotting.fit_report import common
from spimex_fem.plotting.map_style import draw_as_map
from spimex_fem.plotting.plan_report import Census

_MEANINGS = {
    "model": "the fitted model",
    "fading_density": "a kernel density that takes in each new record, and fades",
    "frozen_density": "a kernel density of the records before the test",
    "uniform": "a flat map",
}
_MOST_FRAMES = 12
_LAGS_IN_DAYS = (1, 7, 30, 90, 180, 360)
_NEARLY_ALWAYS = 0.9


def verdict_of(scores: PointScores) -> str:
    verdict = scores.lead.verdict("the baseline, a density that updates and fades", "in log gain")
    best = max(scores.rows, key=lambda name: scores.rows[name]["log_gain"])
    return verdict + f" The best score is that of {_MEANINGS[best]}." * (best not in scores.flags)


def untested_report(account: common.Account) -> MapPage:
    page = common.opening(account, common.UNTESTED)
    common.add_values(page, account)
    common.add_case(page, account)
    return page


def point_report(
    account: common.Account, forecasts: Forecasts, scores: PointScores, census: Census | None
) -> MapPage:
    page = common.opening(account, verdict_of(scores))
    _add_scores(page, forecasts, scores)
    common.add_values(page, account)
    for name, values in forecasts.baselines.items():
        if values:
            tuned = ", ".join(f"{key} = {common.number(value)}" for key, value in values.items())
            page.text(f"{name} was tuned on the same records and mesh: {tuned}.")
    _add_comparison(page, forecasts, scores, census)
    _add_persistence(page, forecasts, scores)
    _add_districts(page, forecasts, scores, census)
    common.add_case(page, account)
    return page


def _add_scores(page: MapPage, forecasts: Forecasts, scores: PointScores) -> None:
    days, events = np.diff(forecasts.edges).max(), scores.rows["model"]["events"]
    page.heading("Scores on the test period")
    page.table(
        [
            "method",
            "",
            "log gain",
            "top 1%",
            "top 5%",
            "top 10%",
            f"lead over {BASELINE}",
            "expected",
        ],
        [
            [
                name,
                _MEANINGS[name],
                f"{row['log_gain']:.3f}",
                *(f"{row[f'hit_{percent}']:.1%}" for percent in (1, 5, 10)),
                common.lead_cell(row) * (name != BASELINE),
                f"{row['expected']:,.0f}",
            ]
            for name, row in scores.rows.items()
        ],
        marked=[list(scores.rows).index("model")],
    )
    page.text(
        f"Each forecast is for the next {'day' if days == 1 else f'{days:g} days'}, and is made of "
        f"earlier records alone. The log gain is the mean, over {events:,.0f} events, of ln(the "
        "rate at the event ÷ the map's mean rate). A lead of 0.01 means a rate 1% higher where "
        "events then happened. Its 95% interval comes from resampling whole weeks. The top 1%, 5% "
        "and 10% are hit rates: the share of the events in the area with the highest rates. The "
        "last column has the number of events that each method expected."
    )
    figure, panels = panel_grid(2, size=(5.3, 3.8))
    colours = common.colours_of(list(scores.curves))
    for axes, widest in zip(panels, (1, 0.1), strict=True):
        shown = widest >= AREAS
        for name, curve in reversed(scores.curves.items()):
            axes.plot(100 * AREAS[shown], 100 * curve[shown], color=colours[name], label=name)
        axes.set(xlabel="% of the area flagged", ylabel="% of the events in it", ylim=(0, None))
        axes.margins(x=0)
    panels[0].legend(reverse=True)
    page.figure(figure, "Hit rates. Where a map is flat, the places that tie are flagged in part.")


def _add_comparison(
    page: MapPage, forecasts: Forecasts, scores: PointScores, census: Census | None
) -> None:
    events, weights, edges = forecasts.events, forecasts.weights, forecasts.edges
    rates, mesh = forecasts.rates["model"], forecasts.mesh
    expected = np.diff(edges) @ rates
    total, expected_total = events.numbers.sum(), expected @ weights
    page.heading("Recorded beside expected")
    page.text(
        f"The test period has {total:,.0f} events, where the model expected {expected_total:,.0f}. "
        "The verdict judges where events fall, and not how many there are."
    )
    page.figure(_time_figure(forecasts), "Events in the whole city.")
    # Wide enough for some tens of events to lie under the kernel.
    width = float(f"{2 * np.sqrt(weights.sum() / total):.1g}")
    order = np.argsort(mesh.unknowns)
    recorded, foreseen = (
        smooth(mesh, density[mesh.unknowns], width)[order]
        for density in (events.numbers @ events.hats / weights, expected)
    )
    maps = {"recorded": recorded, "expected": foreseen, "recorded − expected": recorded - foreseen}
    page.figure(
        _map_figure(forecasts, maps),
        f"Events per km² over the test period, each smoothed over {width:g} km.",
    )
    shown = np.linspace(0, len(rates) - 1, min(len(rates), _MOST_FRAMES)).round().astype(int)
    layers = {f"{name}, per km²": values for name, values in maps.items()}
    layers[f"share of the time in the top {FOLLOWED:.0%}"] = scores.flags["model"].share_of_time()
    page.map(
        Map(
            mesh,
            edges[shown],
            {f"{k}, per km² and day": forecasts.rates[k][shown] for k in scores.flags},
            layers,
            districts=census.districts if census else None,
            start_date=forecasts.start_date.isoformat(),
        )
    )


def _time_figure(forecasts: Forecasts) -> Figure:
    edges, lengths = forecasts.edges, np.diff(forecasts.edges)
    # By the week, unless that leaves only a few.
    per_group = max(round(7 / lengths[0]), 1) if edges[-1] - edges[0] >= 56 else 1
    groups = np.arange(len(lengths)) // per_group
    days = np.bincount(groups, lengths)
    starts = dates_at(np.append(edges[:-1:per_group], edges[-1]), forecasts.start_date)
    counts = {"recorded": np.bincount(forecasts.period_of, forecasts.events.numbers, len(lengths))}
    for name in (BASELINE, "model"):
        counts[name] = forecasts.rates[name] @ forecasts.weights * lengths
    figure, (axes,) = panel_grid(1, size=(10.6, 3.2))
    colours = common.colours_of(list(forecasts.rates))
    for name, values in counts.items():
        line = {"baseline": None, "color": colours[name]}
        style = {"fill": True, "color": "0.82"} if name == "recorded" else line
        axes.stairs(np.bincount(groups, values) / days, starts, label=name, linewidth=1.6, **style)
    axes.set_ylabel("events a day")
    axes.margins(x=0)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    common.date_axis(axes)
    return figure


def _map_figure(forecasts: Forecasts, maps: dict[str, Floats]) -> Figure:
    """The last is a difference, and the others share a scale."""
    mesh, (*levels, difference) = forecasts.mesh, maps.values()
    top, reach = np.max(levels), np.abs(difference).max()
    figure, panels = panel_grid(len(maps), size=(3.7, 4.0))
    for axes, (name, values) in zip(panels, maps.items(), strict=True):
        low, high, colours = (-reach, reach, "RdBu_r") if values is difference else (0, top, None)
        drawn = axes.tripcolor(
            Triangulation(mesh.vertices[:, 0], mesh.vertices[:, 1], mesh.cells),
            values[mesh.unknowns],
            shading="gouraud",
            cmap=colours,
            clim=(low, high),
        )
        draw_as_map(axes, mesh)
        axes.set_title(name)
        figure.colorbar(drawn, ax=axes, location="bottom", shrink=0.8)
    return figure


def _add_persistence(page: MapPage, forecasts: Forecasts, scores: PointScores) -> None:
    length, count = forecasts.edges[1] - forecasts.edges[0], len(forecasts.edges) - 1
    lags = sorted({lag for days in _LAGS_IN_DAYS if 0 < (lag := round(days / length)) < count})
    weights, flags = forecasts.weights, scores.flags.values()
    rows = [
        [
            f"of the flagged area, still flagged after {lag * length:g} "
            f"day{'s' * bool(lag * length != 1)}",
            *(f"{each.still_flagged(lag):.0%}" for each in flags),
        ]
        for lag in lags
    ]
    rows += [
        [
            f"of all flags, on places that are flagged {_NEARLY_ALWAYS:.0%} of the time or more",
            *(f"{each.share_on_places(_NEARLY_ALWAYS):.0%}" for each in flags),
        ],
        [
            "of the city, flagged at least once",
            *(f"{np.average(each.share_of_time() > 0, weights=weights):.1%}" for each in flags),
        ],
    ]
    page.heading("How long the same places stay flagged")
    page.text(
        f"Each forecast flags the {FOLLOWED:.0%} of the area with its highest rates. If the flags "
        "hardly move, then acting on them puts lasting attention on the same residents."
    )
    page.table(["share", *scores.flags], rows)


def _add_districts(
    page: MapPage, forecasts: Forecasts, scores: PointScores, census: Census | None
) -> None:
    page.heading("How the flagged area falls on districts")
    if census is None:
        page.text('To list that, give a map file under [fit], as in districts = "wards.geojson".')
        return
    flagged, numbers = (
        census.cover @ scores.flags["model"].share_of_time(),
        forecasts.events.numbers,
    )
    tree = shapely.STRtree(shapely.points(forecasts.events.points))
    districts, events = tree.query(census.districts.shapes, "intersects")
    # An event on a border is shared.
    parts = numbers[events] / np.bincount(events)[events]
    columns = {
        "share of the flagged area": flagged / forecasts.weights.sum() / FOLLOWED,
        "share of the events": np.bincount(districts, parts, len(flagged)) / numbers.sum(),
        "share of the area": census.area_shares,
    }
    if census.people_shares is not None:
        columns["share of the people"] = census.people_shares
    columns["flagged, of its own area"] = flagged / census.cover.sum(axis=1).clip(min=1e-300)
    order = np.argsort(-flagged.round(12), kind="stable")
    most = order[: np.searchsorted(np.cumsum(flagged[order]), flagged.sum() / 2) + 1]
    holds = [f"{shares[most].sum():.0%}{name[5:]}" for name, shares in list(columns.items())[:-1]]
    page.text(
        f"{len(most):,} of {len(order):,} districts get {holds[0]}, averaged over the test period. "
        f"They have {', '.join(holds[1:-1])} and {holds[-1]}."
    )
    page.text(
        census.source or "To list the districts' shares of the people, add a layer called people."
    )
    names = census.districts.names
    page.table(
        ["district", *columns],
        [[names[k], *(f"{shares[k]:.1%}" for shares in columns.values())] for k in order],
    )
