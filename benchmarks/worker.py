"""One timed run, under mpirun. Prints its figures as JSON.

worker.py KIND FIRST SECOND STEPS [FOLDER], where `problems.named` explains the first three.
"""

import json
import sys
from pathlib import Path

import problems
from measure import seconds

import spimex_fem as sf

kind, first, second, count, *folder = sys.argv[1:]
simulation, step = problems.named(kind, first, second, None)
space, steps = simulation.space, int(count)
simulation.run(10 * step)
elapsed = seconds(lambda: simulation.run((10 + steps) * step)) / steps
peak = []


def note_peak(_: object = None) -> None:
    # getrusage would report the parent's peak, which a process inherits.
    status = Path("/proc/self/status").read_text()
    peak.append(1024 * int(status.partition("VmHWM:")[2].split()[0]))


if folder:
    # The last step comes after frames and checkpoints, and before the closing picture.
    end = simulation.time + 4 * step
    simulation.add_callback(note_peak, sf.At([end]))
    sf.run(
        simulation,
        folder[0],
        end=end,
        every=step,
        checkpoint_every=step,
        overwrite=True,
        quiet=True,
    )
note_peak()
figures = {
    "step": elapsed,
    "nodes": space.size,
    "stepping_bytes": max(space.comm.allgather(peak[0])),
    "bytes": max(space.comm.allgather(peak[-1])),
}
sf.say(json.dumps(figures))
