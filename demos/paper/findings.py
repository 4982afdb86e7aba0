"""What an experiment hands to the report: checks against the paper, tables and figures."""

import argparse
import json
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from matplotlib.figure import Figure


class Findings:
    """Collected in `folder`, which also holds the runs. `quick` asks for smaller problems."""

    def __init__(self, folder: Path, quick: bool) -> None:
        self.folder, self.quick = folder, quick
        self.checks: list[dict[str, Any]] = []
        self.parts: list[dict[str, Any]] = []

    def check(self, subject: str, paper: str, ours: str, rule: str, agrees: Any) -> None:
        """`rule` says in words what `agrees` was computed from."""
        entry = {"subject": subject, "paper": paper, "ours": ours, "rule": rule}
        self.checks.append({**entry, "agrees": bool(agrees)})

    def text(self, text: str) -> None:
        self.parts.append({"text": text})

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        self.parts.append({"header": list(header), "rows": [list(row) for row in rows]})

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        if MPI.COMM_WORLD.rank == 0:
            figure.savefig(self.folder / f"{name}.png", dpi=60 if self.quick else 100)
        self.parts.append({"picture": f"{name}.png", "caption": caption})


def listed(values: Iterable[Any], style: str = ".3g") -> str:
    return ", ".join(format(value, style) for value in values)


def panels(rows: int, columns: int, width: float = 3.6, height: float = 3.0) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def main(experiment: Callable[[Findings], None]) -> None:
    """Run one experiment as a script. Its runs resume, and findings.json marks it as done."""
    parser = argparse.ArgumentParser(description=experiment.__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("out", experiment.__name__))
    parser.add_argument("--quick", action="store_true", help="smaller problems, in seconds")
    given, began = parser.parse_args(), time.monotonic()
    found = Findings(given.output, given.quick)
    found.folder.mkdir(parents=True, exist_ok=True)
    experiment(found)
    if MPI.COMM_WORLD.rank > 0:
        return
    record = {"title": experiment.__doc__, "checks": found.checks, "parts": found.parts}
    draft = found.folder / "findings.partial"
    draft.write_text(json.dumps({**record, "seconds": time.monotonic() - began}, indent=1))
    draft.replace(draft.with_suffix(".json"))
    for check in found.checks:
        verdict = "agrees " if check["agrees"] else "DIFFERS"
        print(f"{verdict} {check['subject']}: {check['ours']} (paper: {check['paper']})")
