"""spimex report"""

import argparse
from pathlib import Path

from spimex_fem.base.errors import InputError
from spimex_fem.cli import arguments as shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_result(
        parser, "an .html file (default: DIR/report.html, or run.html beside a plan's or fit's)"
    )
    shared.add_slice(parser)
    parser.add_argument(
        "--districts", type=Path, metavar="FILE", help="polygons to outline and name on a city"
    )
    parser.add_argument("--label", metavar="COLUMN", help="the districts' column that names them")


def execute(arguments: argparse.Namespace) -> None:
    from spimex_fem.output.result import load
    from spimex_fem.plotting.report import result_report

    result = load(arguments.result)
    target = arguments.output or result.folder / "report.html"
    if owner := _owner_of(target):
        if arguments.output:
            raise InputError(f"{target} is the report of a {owner}. Choose another name.")
        print(f"{target} is the report of the {owner}, and is kept.")
        target = target.with_name("run.html")
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{target}: the name of a report must end in .html.")
    shared.check_target(target, arguments)
    page = result_report(
        result, volume=not arguments.slice, districts=arguments.districts, label=arguments.label
    )
    page.save(target)
    print(f"Wrote {target}")


def _owner_of(target: Path) -> str | None:
    """What has its own report there, which a report of the run alone could not restore."""
    from spimex_fem.inference.fitting.files import CASE, JOURNAL
    from spimex_fem.inference.plans.files import PLAN, REPORT, SEARCH

    for owner, names in {"plan": (PLAN, SEARCH), "fit": (CASE, JOURNAL)}.items():
        if target.name == REPORT and any(target.with_name(name).exists() for name in names):
            return owner
    return None
