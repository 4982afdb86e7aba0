"""spimex new"""

import argparse
from importlib import resources
from pathlib import Path

from spimex_fem.base.errors import InputError
from spimex_fem.cli.arguments import add_choice_of_features, choice_of_features
from spimex_fem.cli.toml_text import seen_from, toml_lines, toml_value
from spimex_fem.geo.input_keys import DomainFile

_OUTLINE = "chicago.geojson"
_BUMPS = "bumps(seed=1, height=0.02, width={width})"
_HOTSPOTS = {"rho": f"equilibrium + {_BUMPS}", "A": f"equilibrium + {_BUMPS}"}
# Per model: the box's side, the end time, and the initial values.
_STARTS = {
    "crime": ('"pi"', 400, _HOTSPOTS),
    "epidemic": ("1", 200, {"S": "1", "E": "bumps(seed=1, height=0.001, width={width})"}),
    "chemotaxis": ("1", 5, {"phi": f"0.2 + {_BUMPS}", "p": "1"}),
    "police": ("10", 50, _HOTSPOTS),
}
# On a city, lengths are kilometres: these give patterns that the starting mesh resolves.
_CITY_PARAMETERS = {"crime": {"D": 1.0, "eta": 0.06}, "epidemic": {"D": 1.0}}
_BOX = """box = [{side}, {side}]   # one, two or three lengths
cells = [128, 128]
periodic = true   # or false, or one flag per axis"""
_CITY = """file = {file}   # any polygon file, or a Gmsh or XDMF mesh. Lengths are in km.
size = {size:g}   # the edge length{keys}

# A layer brings data into expressions, under its name:
# [layers.burglaries]
# file = "burglaries.csv"   # or a workbook, a zip, or a pattern such as "crimes/*.csv"
# date = "Date"
# period = [2016-01-01, 2017-01-01]
# smooth = 0.5
#
# [layers.people]
# file = "population.tif"
# raster = "count\""""
_CASE = """# Run this with:  mpirun -n 2 spimex run CASE.toml -o out

[model]
name = "{model}"
# Each is a number, or an expression in x, y, z and t, such as "where(x < 1, 0.06, 0.03)".
{parameters}

[domain]
{domain}

[initial]
# A field left out starts at equilibrium. The fields: {fields}.
{initial}

[time]
end = {end}
step = "auto"   # or a number, which selects the paper's scheme

[output]
every = {every:g}   # model time between frames
"""


class _Default(str):
    """A value that the user did not give."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "case",
        type=Path,
        nargs="?",
        default=Path("case.toml"),
        metavar="CASE.toml",
        help="the file to write (default: case.toml)",
    )
    parser.add_argument(
        "--model", choices=_STARTS, default=_Default("crime"), help="default: crime"
    )
    parser.add_argument(
        "--city", action="store_true", help="on Chicago, whose outline is written too"
    )
    parser.add_argument("--boundary", type=Path, metavar="FILE", help="on the city in this file")
    add_choice_of_features(parser, "the boundary")
    parser.add_argument(
        "--records",
        nargs="+",
        metavar=("FILE", "KEY=VALUE"),
        help="a fit to these dated points, with keys such as date=Date or crs=EPSG:2913; "
        "or to counts by the boundary's districts, with on=COLUMN and count=COLUMN",
    )


def execute(arguments: argparse.Namespace) -> None:
    path: Path = arguments.case
    if arguments.records:
        contents = {file: text.encode() for file, text in _fit_files(arguments).items()}
    else:
        contents = {path: _case_text(arguments.model, _city(arguments)).encode()}
    if arguments.city:
        outline = (resources.files(__package__) / "templates" / _OUTLINE).read_bytes()
        beside = path.with_name(_OUTLINE)
        if not (beside.is_file() and beside.read_bytes() == outline):
            contents[beside] = outline
    for target in contents:
        if target.exists():
            raise InputError(f"{target} exists already. Move it, or choose another name or folder.")
    path.parent.mkdir(parents=True, exist_ok=True)
    for target, content in contents.items():
        target.write_bytes(content)
        print(f"Wrote {target}")


def _city(arguments: argparse.Namespace) -> str | None:
    """The text under [domain], if it is a city."""
    keys, boundary = choice_of_features(arguments), arguments.boundary
    if boundary is None:
        if keys:
            raise InputError(f"--{next(iter(keys)).replace('_', '-')} needs --boundary FILE.")
        return (
            _CITY.format(file=toml_value(_OUTLINE), size=0.25, keys="") if arguments.city else None
        )
    if arguments.city:
        raise InputError("--city is Chicago. Give either that or --boundary.")
    # As for Chicago, unless the city would then be only a few cells wide.
    size = min(0.25, float(f"{_area(DomainFile(boundary, **keys)) ** 0.5 / 30:.1g}"))
    file = toml_value(seen_from(arguments.case, boundary))
    return _CITY.format(file=file, size=size, keys=toml_lines(keys))


def _fit_files(arguments: argparse.Namespace) -> dict[Path, str]:
    from spimex_fem.cli.new_fit import fit_case

    if arguments.boundary is None or arguments.city:
        raise InputError("--records needs --boundary FILE, the outline of their city.")
    if not isinstance(arguments.model, _Default):
        raise InputError("--records chooses the model. Remove --model, and edit the case instead.")
    boundary = DomainFile(arguments.boundary, **choice_of_features(arguments))
    return fit_case(arguments.case, boundary, _area(boundary), arguments.records)


def _area(boundary: DomainFile) -> float:
    from spimex_fem.geo.reading.outline import read_outline

    notes: list[str] = []
    outline, _ = read_outline(boundary, notes)
    print(*notes, f"The city has {outline.region.area:,.2f} km².", sep="\n")
    return outline.region.area


def _case_text(name: str, city: str | None) -> str:
    from spimex_fem.models.builtin import BUILT_IN

    on_city = city is not None
    model = BUILT_IN[name]()
    side, end, initial = _STARTS[name]
    values = model.values | (_CITY_PARAMETERS.get(name, {}) if on_city else {})
    lines = "\n".join(f'{field} = "{value}"' for field, value in initial.items())
    return _CASE.format(
        model=name,
        parameters="\n".join(f"{key} = {_readable(value)}" for key, value in values.items()),
        domain=city or _BOX.format(side=side),
        fields=", ".join(model.names),
        initial=lines.format(width=0.5 if on_city else 0.005),
        end=end,
        every=end / 10,
    )


def _readable(value: float) -> str:
    """A short decimal as it is. The other defaults are reciprocals of one, like 1/30."""
    return f"{value:g}" if float(f"{value:g}") == value else f'"1/{1 / value:g}"'
