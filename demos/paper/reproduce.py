"""Run every experiment of the paper, and write one HTML report. Run it again to resume."""

import argparse
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import spimex_fem as sf

# In the report's order, each with its rough share of the work: the longest start first.
EXPERIMENTS = {
    "convergence": 3,
    "crime_phases": 0,
    "crime_cases": 7,
    "hotspot_sizes": 2,
    "baselines": 1,
    "piecewise": 2,
    "epidemic_phases": 5,
    "order_parameter": 4,
    "projection": 6,
}
_HEADER = ["", "paper", "ours", "rule", "verdict"]


def carry_out(name: str, folder: Path, quick: bool) -> dict[str, Any]:
    """An experiment's findings, from its own process unless they are already there."""
    record, log = folder / name / "findings.json", folder / name / "log.txt"
    log.parent.mkdir(parents=True, exist_ok=True)
    log.touch()
    if not record.exists():
        script = Path(__file__).with_name(f"{name}.py")
        with log.open("a") as file:
            words = [sys.executable, str(script), "-o", str(log.parent), *["--quick"] * quick]
            subprocess.run(words, stdout=file, stderr=subprocess.STDOUT, check=False)
    if not record.exists():
        print(f"{name} did not finish: see {log}", flush=True)
        return {"title": name, "checks": [], "parts": [], "failure": log.read_text()[-2000:]}
    findings = json.loads(record.read_text())
    agreeing = sum(check["agrees"] for check in findings["checks"])
    print(f"{name}: {agreeing} of {len(findings['checks'])} checks agree", flush=True)
    warnings = [line for line in log.read_text().splitlines() if line.startswith("warning:")]
    return {**findings, "warnings": list(dict.fromkeys(warnings))}


def add_checks(page: "sf.plotting.Page", checks: list[dict[str, Any]]) -> None:
    rows = [
        [c["subject"], c["paper"], c["ours"], c["rule"], "agrees" if c["agrees"] else "differs"]
        for c in checks
    ]
    page.table(_HEADER, rows, marked=[n for n, check in enumerate(checks) if not check["agrees"]])


def report(findings: dict[str, dict[str, Any]], folder: Path, quick: bool) -> "sf.plotting.Page":
    page = sf.plotting.Page("The paper's experiments" + ", in quick mode" * quick)
    checks = [check for found in findings.values() for check in found["checks"]]
    differing = [check for check in checks if not check["agrees"]]
    page.text(
        f"spimex_fem {sf.__version__} against R. Wang, Y. Xiong and Z. Zhang, “Efficient "
        "structure-preserving scheme for chemotaxis PDE system with singular sensitivity in crime "
        "and epidemic modeling”. Each verdict is computed from the runs, by the rule beside it."
        + " Quick mode runs smaller problems than the paper's, to test the scripts."
        * quick
    )
    if failed := [name for name, found in findings.items() if "failure" in found]:
        page.text(f"This report is incomplete. These did not finish: {', '.join(failed)}.")
    page.text(f"{len(checks) - len(differing)} of {len(checks)} checks agree. These differ:")
    add_checks(page, differing)
    for number, (name, found) in enumerate(findings.items(), start=1):
        page.heading(f"{number}. {found['title']}")
        if "failure" in found:
            page.text(found["failure"], verbatim=True)
            continue
        page.text(f"From demos/paper/{name}.py.")
        add_checks(page, found["checks"])
        for part in found["parts"]:
            if "picture" in part:
                page.figure(folder / name / part["picture"], part["caption"])
            elif "header" in part:
                page.table(part["header"], part["rows"])
            else:
                page.text(part["text"])
        if found["warnings"]:
            page.text("What the solver said in some of these runs:")
            page.text("\n".join(found["warnings"]), verbatim=True)
    return page


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("out/paper"), metavar="DIR")
    parser.add_argument("--quick", action="store_true", help="smaller problems, in about a minute")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="experiments at a time")
    given = parser.parse_args()
    # Apart, so that neither mode resumes the other's runs.
    folder = given.output / ("quick" if given.quick else "full")
    pool = ThreadPoolExecutor(max(given.jobs or 1, 1))
    order = sorted(EXPERIMENTS, key=lambda name: -EXPERIMENTS[name])
    started = {name: pool.submit(carry_out, name, folder, given.quick) for name in order}
    try:
        findings = {name: started[name].result() for name in EXPERIMENTS}
    except KeyboardInterrupt:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The runs are saving their checkpoints.
        pool.shutdown(cancel_futures=True)
        print("Stopped. Run the same command again to resume.", file=sys.stderr)
        return 1
    except OSError as error:
        print(f"error: cannot write to {folder}: {error.strerror}.", file=sys.stderr)
        return 2
    target = given.output / ("quick.html" if given.quick else "report.html")
    report(findings, folder, given.quick).save(target)
    print(f"Wrote {target}")
    return int(any("failure" in found for found in findings.values()))


if __name__ == "__main__":
    sys.exit(main())
