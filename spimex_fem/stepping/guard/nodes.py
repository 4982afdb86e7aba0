"""The state at one node, known to every rank."""

from typing import NamedTuple

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.problem.system import System


class Node(NamedTuple):
    """What made it stand out, the values that were asked for there, and the parameters."""

    score: float
    values: Floats
    parameters: dict[str, float]


def top_node(system: System, scores: Floats, arrays: Floats | list[Floats]) -> Node:
    """The node of the whole domain that has the highest score, with each array's value there."""
    mine = Node(-np.inf, np.zeros(len(arrays)), {})
    if len(scores):
        node, parameters = int(scores.argmax()), system.parameters.values.items()
        here = {name: float(value[node] if value.ndim else value) for name, value in parameters}
        mine = Node(float(scores[node]), np.array([array[node] for array in arrays]), here)
    return max(system.space.comm.allgather(mine), key=lambda node: node.score)
