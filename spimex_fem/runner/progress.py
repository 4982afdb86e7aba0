"""How far a run has got: a bar on a terminal, sparse lines in a log."""

import os
import sys
from pathlib import Path
from time import monotonic

from tqdm import tqdm

from spimex_fem.base.dates import dates_at
from spimex_fem.base.parallel import show
from spimex_fem.simulation import Simulation, trajectory_of
from spimex_fem.stepping.schedules import Every

_LAUNCHERS = ("hydra", "mpiexec", "mpirun", "orte", "prte", "srun")
# The longest silence in a log: before the first line, and after it.
_FIRST_SILENCE, _LATER_SILENCE = 50, 300


class Progress:
    """An action for `schedule`, which only rank 0 shows."""

    def __init__(self, simulation: Simulation, end: float, *, quiet: bool) -> None:
        comm = simulation.space.comm
        self._start, self._end = simulation.time, end
        self._began = monotonic()
        self._next_line = self._began + _FIRST_SILENCE
        self._tenths, self._start_date = 0, trajectory_of(simulation).start_date
        self._is_shown = comm.rank == 0 and not quiet
        self._bar = None
        if self._is_shown and _on_terminal():
            self._bar = tqdm(
                total=1.0,
                desc=self._where(simulation),
                leave=False,
                ncols=None if sys.stderr.isatty() else 78,
                bar_format="{percentage:3.0f}% |{bar}| {desc}, {remaining} left",
            )
        self.schedule = Every(seconds=0.25)

    def __call__(self, simulation: Simulation) -> None:
        done = (simulation.time - self._start) / (self._end - self._start or 1)
        if self._bar is not None:
            self._bar.set_description_str(self._where(simulation), refresh=False)
            self._bar.update(min(done, 1 - 1e-12) - self._bar.n)
            return
        is_due = int(10 * done) > self._tenths or monotonic() > self._next_line
        if self._is_shown and is_due and 0 < done < 1:
            self._tenths, self._next_line = int(10 * done), monotonic() + _LATER_SILENCE
            left = tqdm.format_interval((monotonic() - self._began) * (1 - done) / done)
            show(f"  {self._where(simulation)}, step {simulation.steps:,}, about {left} left")

    def _where(self, simulation: Simulation) -> str:
        if self._start_date is None:
            return f"t = {simulation.time:.6g} of {self._end:g}"
        moments = dates_at([simulation.time, self._end], self._start_date)
        now, end = moments.astype("M8[D]" if self._end > 3 else "M8[m]").astype(str)
        return f"{now} of {end}".replace("T", " ")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _on_terminal() -> bool:
    """Whether errors go to a terminal, directly or through mpirun's pipes."""
    if sys.stderr.isatty():
        return True
    process, outlet = Path(f"/proc/{os.getppid()}"), ""
    try:
        while (process / "comm").read_text().startswith(_LAUNCHERS):
            outlet = str((process / "fd" / "2").readlink())
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    except OSError:
        return False
    return outlet.startswith(("/dev/pts/", "/dev/tty"))
