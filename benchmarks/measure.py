"""Timing contenders in turn, and printing the comparison."""

import statistics
from collections.abc import Callable, Mapping
from time import perf_counter

import numpy as np

import spimex_fem as sf

type Samples = list[float]


def seconds(action: Callable[[], object]) -> float:
    start = perf_counter()
    action()
    return perf_counter() - start


def stepping(simulation: sf.Simulation, step: float, count: int) -> Callable[[], float]:
    """Times the next `count` steps, and gives the seconds per step."""
    return lambda: seconds(lambda: simulation.run(simulation.time + count * step)) / count


def interleaved(contenders: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, Samples]:
    """Each contender's times. Taking turns spreads the machine's moods over all of them."""
    samples: dict[str, Samples] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, timed in contenders.items():
            samples[name].append(timed())
    return samples


def shown(samples: Samples) -> str:
    """The median and the range."""
    middle = statistics.median(samples)
    scale, unit = (1, "s") if middle >= 1 else (1e3, "ms") if middle >= 1e-6 else (1e9, "ns")
    return f"{middle * scale:.3g} {unit} ({min(samples) * scale:.3g}–{max(samples) * scale:.3g})"


def report(work: str, found: str, value: float, *, least: float = 0, most: float = np.inf) -> None:
    """One row of the table, with its verdict if it has a target."""
    target = f"≥ {least:g}" if least else f"≤ {most:g}" if most < np.inf else ""
    verdict = "" if not target else "met" if least <= value <= most else "**missed**"
    print(f"| {work} | {found} | {value:.3g} | {target} | {verdict} |", flush=True)


def compare(work: str, ours: Samples, peer: str, theirs: Samples, least: float = 0) -> None:
    ratio = statistics.median(theirs) / statistics.median(ours)
    report(work, f"{shown(ours)}; {peer} {shown(theirs)}", ratio, least=least)


def distance(found: np.ndarray, expected: np.ndarray) -> float:
    """The largest relative L² difference of any field."""
    pairs = zip(found, expected, strict=True)
    return max(np.linalg.norm(np.ravel(a) - np.ravel(b)) / np.linalg.norm(b) for a, b in pairs)


def require_same(what: str, found: np.ndarray, expected: np.ndarray, within: float) -> None:
    if not (difference := distance(found, expected)) <= within:
        raise SystemExit(f"{what}: the answers differ by {difference:.2g}, more than {within:g}")
