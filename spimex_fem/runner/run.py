"""Run a simulation into a folder."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from time import monotonic

from spimex_fem.base import signals
from spimex_fem.base.dates import Moment, time_text
from spimex_fem.base.errors import InputError, Interrupted, RunError, positive_number
from spimex_fem.base.notices import warn
from spimex_fem.base.parallel import kept_on_root, show
from spimex_fem.output import folder as files
from spimex_fem.output.recorder import Recorder
from spimex_fem.output.result import Result, load
from spimex_fem.runner import summary
from spimex_fem.runner.earlier_space import move_to_stored_space
from spimex_fem.runner.progress import Progress
from spimex_fem.runner.record_ends import beyond_records
from spimex_fem.simulation import Simulation, callbacks_of, trajectory_of
from spimex_fem.stepping.schedules import At, Every, Schedule

MAX_FRAMES = 50_000
_ROWS_PER_FRAME = 50
_CHECKPOINT_SECONDS = 60


def run(
    simulation: Simulation,
    folder: str | Path,
    *,
    end: Moment,
    every: float | None = None,
    checkpoint_every: float | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
) -> Result:
    """Run to `end`, saving a frame at each multiple of `every`, by default after each tenth.

    Checkpoints are written every `checkpoint_every` of model time, by default every minute, at the
    end, and on Ctrl-C or SIGTERM. A folder that holds a result needs `resume` or `overwrite`.
    """
    trajectory = trajectory_of(simulation)
    plan = Plan(trajectory.start, trajectory.check_end(end), every, checkpoint_every)
    return plan.carry_out(simulation, Path(folder), resume=resume, overwrite=overwrite, quiet=quiet)


class Plan:
    """How long to run, and when to save."""

    def __init__(
        self, start: float, end: float, every: float | None, checkpoint_every: float | None
    ) -> None:
        self.end, length = end, end - start
        self.every = length / 10 if every is None else positive_number("every", every)
        self.frames: Schedule = Every(time=self.every)
        if every is None and start:
            self.frames = At(float(f"{start + k * self.every:.15g}") for k in range(1, 10))
        if length / self.every > MAX_FRAMES:
            raise InputError(
                f"every = {every:g} gives {length / self.every:,.0f} frames, and the limit is "
                f"{MAX_FRAMES:,}. Save less often."
            )
        self._checkpoints = Every(seconds=_CHECKPOINT_SECONDS)
        if checkpoint_every is not None:
            interval = positive_number("checkpoint_every", checkpoint_every)
            self._checkpoints = Every(time=interval, exact=False)

    def carry_out(
        self,
        simulation: Simulation,
        folder: Path,
        *,
        resume: bool,
        overwrite: bool,
        quiet: bool,
        case_text: str | None = None,
    ) -> Result:
        if resume and overwrite:
            raise InputError("choose one of --resume and --overwrite.")
        trajectory = trajectory_of(simulation)
        trajectory.check_end(self.end)
        comm, began = simulation.space.comm, monotonic()
        for message in beyond_records(simulation, self.end).values():
            warn(comm, message)

        def say(lines: list[str]) -> None:
            if comm.rank == 0 and not quiet:
                show("\n".join(lines))

        lock = kept_on_root(comm, lambda: files.claim(folder, may_reuse=resume or overwrite))
        with lock or contextlib.nullcontext(), _stopping_on_signals(simulation) as deferred:
            if resume:
                move_to_stored_space(simulation, folder)
            opening = summary.opening(simulation)
            try:
                recorder = Recorder(simulation, folder, self.end, resume=resume)
                if case_text is not None:
                    kept_on_root(
                        comm, lambda: files.write_atomically(folder / files.CASE, case_text)
                    )
                start = "Resuming" if recorder.has_resumed else "Starting"
                when = time_text(simulation.time, trajectory.start_date)
                say(opening + [f"{start} at {when}"] * (when != "t = 0"))
                reason = self._step(simulation, recorder, quiet)
                seconds = monotonic() - began
                kept_on_root(comm, lambda: _draw(folder))
            except OSError as error:
                if _is_about_another_file(error, folder):
                    raise
                raise RunError(
                    f"stopped at t = {simulation.time:.6g}: cannot write to {folder}: "
                    f"{error.strerror}. All finished frames open. Make room, then use --resume."
                ) from error
            # One that came while the last files were written must still end a series of runs.
            reason = deferred.agreed(comm) or reason
        if reason in signals.NAMES.values():
            raise Interrupted(
                f"stopped by {reason} at {time_text(simulation.time, trajectory.start_date)}. "
                f"A checkpoint is saved in {folder}: continue with --resume."
            )
        result = load(folder)
        if comm.rank == 0:
            say(summary.closing(result, reason, seconds))
        return result

    def _step(self, simulation: Simulation, recorder: Recorder, quiet: bool) -> str:
        progress = Progress(simulation, self.end, quiet=quiet)
        rows = Every(time=self.every / _ROWS_PER_FRAME, exact=False)
        with callbacks_of(simulation).temporary(), contextlib.closing(progress):
            simulation.add_callback(recorder.save_frame, self.frames)
            simulation.add_callback(recorder.save_row, rows)
            simulation.add_callback(recorder.save_checkpoint, self._checkpoints)
            simulation.add_callback(progress, progress.schedule)
            try:
                reason = simulation.run(self.end)
            except RunError as error:
                saved = f"The frames up to t = {recorder.last_frame_time:g} are kept."
                raise RunError(f"{error} {saved}") from error
        if reason not in signals.NAMES.values():
            recorder.save_frame(simulation)
        recorder.save_checkpoint(simulation)
        return reason


def _is_about_another_file(error: OSError, folder: Path) -> bool:
    """As one from a user's callback may be."""
    named = error.filename
    return isinstance(named, str) and not Path(named).resolve().is_relative_to(folder.resolve())


def _draw(folder: Path) -> None:
    from spimex_fem.plotting.frame import frame_figure  # Matplotlib would delay the first step.

    picture = io.BytesIO()
    frame_figure(load(folder)).savefig(picture, format="png")
    files.write_atomically(folder / files.PICTURE, picture.getvalue())


@contextlib.contextmanager
def _stopping_on_signals(simulation: Simulation) -> Iterator[signals.Deferred]:
    try:
        with signals.Deferred(simulation.stop) as deferred:
            yield deferred
    finally:
        callbacks_of(simulation).forget_signal()
