"""The cost of one step, beside NumPy, py-pde and the DOLFINx script."""

import statistics

import numpy as np
import problems
import reference
from measure import compare, interleaved, report, require_same, seconds, shown, stepping
from peer_dolfinx import NewtonScript

import spimex_fem as sf


def against_numpy_and_pde() -> None:
    from peer_pde import Euler

    for work, simulation, problem, side, count, target in (
        ("Case B step", problems.case_b(step=0.01), reference.crime(), problems.SIDE, 300, 4),
        (
            "The same, D = 1",
            problems.case_b(1, step=0.01),
            reference.crime(1),
            problems.SIDE,
            300,
            3,
        ),
        ("Epidemic step", problems.epidemic(), reference.epidemic(), 1, 60, 4),
    ):
        numpy = reference.Stepper(problem, [side, side], problems.on_grid(simulation), 0.01)
        contenders = {
            "ours": stepping(simulation, 0.01, count),
            "NumPy": lambda numpy=numpy, n=count: seconds(lambda: numpy.run(n)) / n,
        }
        if work == "Case B step":
            euler = Euler(0.01, side, numpy.u, 0.01)
            contenders["py-pde"] = lambda e=euler, n=count: seconds(lambda: e.run(n)) / n
        times = interleaved(contenders, rounds=9)
        require_same(work, problems.on_grid(simulation), numpy.u, within=1e-8)
        compare(work, times["ours"], "NumPy", times["NumPy"], target)
        if "py-pde" in times:
            require_same("py-pde", euler.run(1), numpy.run(1), within=1e-3)
            compare(work, times["ours"], "py-pde", times["py-pde"], least=1)


def _check_script(work: str, problem: sf.Simulation, step: float) -> None:
    """The script has consistent mass and the Galerkin drift, so the two agree only on fields that
    the mesh resolves well. There, their first steps, both backward Euler, make the same change.
    """
    smooth = {"rho": "equilibrium * (1.5 + 0.3*cos(pi*x/4)*cos(pi*y/2))"}
    simulation = sf.Simulation(
        problem.model, problem.space, smooth, step=step / 4, scheme="implicit"
    )
    script = NewtonScript(simulation, step / 4)
    start = script.fields()
    script.advance()
    simulation.run(step / 4)
    ours = np.array([simulation.function(name).x.array for name in problem.model.names])
    require_same(work, script.fields() - start, ours - start, within=0.05)


def against_dolfinx() -> None:
    for work, build, start, steps in (
        ("Stiff case", problems.stiff, 40, [0.02]),
        ("Chicago", problems.chicago, 200, [0.02, 0.5]),
    ):
        grown = build()
        _check_script(work, grown, max(steps))
        grown.run(start)  # Until there are hotspots, and both solvers have work to do.
        hotspots = {name: grown.field(name) for name in grown.model.names}
        for step in steps:
            simulation = sf.Simulation(
                grown.model, grown.space, hotspots, step=step, scheme="implicit"
            )
            simulation.run(30 * step)
            script = NewtonScript(simulation, step)
            script.advance()  # Orders the matrix.
            contenders = {
                "ours": stepping(simulation, step, 30),
                "script": lambda s=script: seconds(s.advance),
            }
            times = interleaved(contenders, rounds=5)
            label = f"{work} step, {grown.space.size:,} nodes, τ = {step}"
            compare(label, times["ours"], "DOLFINx script", times["script"], least=100)


def with_projection() -> None:
    """A disc where A decays so fast that the explicit step overshoots zero, step after step."""
    ordinary = problems.case_b(step=0.01)
    disc = "(x - 3)**2 + (y - 3)**2 < 0.15**2"
    model = sf.crime(omega=f"where({disc} & abs(t % 0.04 - 0.02) < 0.005, 150, 1/15)")
    acting = sf.Simulation(model, ordinary.space, step=0.01, guard=False)
    acting.run(0.04)

    def projected_step() -> float:
        acting.run(acting.time + 0.02)
        elapsed = stepping(acting, 0.01, 1)()
        if not (acting.field("A") == 0).any():
            raise SystemExit("the projection did not act")
        acting.run(acting.time + 0.01)
        return elapsed

    times = interleaved({"plain": stepping(ordinary, 0.01, 100), "acting": projected_step}, 7)
    ratio = statistics.median(times["acting"]) / statistics.median(times["plain"])
    report(
        "Step with an H¹ projection on 117 nodes, in ordinary steps",
        shown(times["acting"]),
        ratio,
        most=200,
    )


def against_memory() -> None:
    """Copying as many arrays as a step must read and write, at the least."""
    # Two fields and their last rates are read, and the new fields and rates are written.
    for cells, count in ((256, 200), (2048, 5)):
        source, target = np.ones((2, 4, cells**2))
        simulation = problems.case_b(space=problems.box(cells), step=0.01)
        simulation.run(0.05)

        def copying(a: np.ndarray = source, b: np.ndarray = target, n: int = count) -> float:
            return seconds(lambda: [np.copyto(b, a) for _ in range(n)]) / n

        times = interleaved({"step": stepping(simulation, 0.01, count), "copy": copying}, 7)
        copy = statistics.median(times["copy"])
        speed = 2 * source.nbytes / copy / 1e9
        found = f"{shown(times['step'])}; copy {shown(times['copy'])}, {speed:.0f} GB/s"
        report(
            f"Step over its least memory traffic, {cells}²",
            found,
            statistics.median(times["step"]) / copy,
        )
