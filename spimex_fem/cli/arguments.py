"""Arguments that several commands share."""

import argparse
from pathlib import Path
from typing import Any


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
    parser.add_argument(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        metavar="section.key=VALUE",
        help="replace a value of the case; VALUE is TOML, or else a plain string",
    )


def settings_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The values of --set, by dotted key."""
    from spimex_fem.case.tables import parse_setting

    return dict(map(parse_setting, arguments.set))
