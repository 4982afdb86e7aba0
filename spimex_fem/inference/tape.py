"""The states of a run, handed out backwards within a bounded memory.

The run is cut into stretches that fit. Only the last is kept whole. Any other is run again from a
checkpoint: its own, or an earlier one by the binomial schedule of Griewank and Walther.
"""

import math
from collections.abc import Iterator

import numpy as np
from checkpoint_schedules import (
    Copy,
    Forward,
    Move,
    MultistageCheckpointSchedule,
    Reverse,
)

from spimex_fem.inference.course import Course, copy_into, recent
from spimex_fem.schemes.state import State

# For the states of all ranks together. Large problems get the least counts below all the same.
MEMORY = 1.2e9
_LEAST_STRETCH, _LEAST_CHECKPOINTS = 12, 4
# Bytes that are allocated at once. They come in huge pages, which cost far less to touch.
_BLOCK = 32e6

type _States = dict[int, State]


class Tape:
    def __init__(self, course: Course) -> None:
        self._course, system = course, course.stepper.system
        self._shape, self._depth = (system.layout, len(system.rows)), course.history.depth
        # Each row has some padding, and each state some Python objects.
        size = 8 * len(system.rows) * (system.space.size + 64) + 6000 * system.space.comm.size
        self._room = int(MEMORY / size)
        self._most = _LEAST_CHECKPOINTS
        self._spare: list[State] = []
        self._stretch: _States = {}
        self._checkpoints: dict[int, _States] = {}
        # The index of the state from which each stretch sets out.
        self._cuts: list[int] = []

    def record(self, states: Iterator[State], count: int | None) -> Iterator[State]:
        """Pass on the states of a run, of which there will be `count`, if that is known."""
        for kept in (self._stretch, *self._checkpoints.values()):
            self._release(kept)
        fits = count is not None and count <= self._room * 0.9
        longest = max(int(self._room * (0.9 if fits else 0.6)), _LEAST_STRETCH)
        self._most = max((self._room - longest) // self._depth, _LEAST_CHECKPOINTS)
        self._checkpoints, self._cuts, spacing, load = {}, [], 1, longest
        for index, state in enumerate(states):
            left = None if count is None else count - 1 - index
            load += _load(state)
            if self._stretch:
                self._stretch[index] = self._copy(state)
            is_full = load >= longest or (left is not None and left == longest - 1)
            if index == 0 or (is_full and left != 0):
                self._release(self._stretch)
                if len(self._cuts) % spacing == 0:
                    self._checkpoints[len(self._cuts)] = self._checkpoint(index)
                if len(self._checkpoints) > self._most * 2 // 3:
                    spacing *= 2
                    for number in [n for n in self._checkpoints if n % spacing]:
                        self._release(self._checkpoints.pop(number))
                self._cuts.append(index)
                load = 0
                if left is None or left < longest:
                    self._stretch = self._checkpoint(index)
            yield state

    def backwards(self, depth: int) -> Iterator[tuple[int, State, list[State]]]:
        """Each state with its index, and with up to `depth` states from which it was made."""
        cuts = [*self._cuts, len(self._course.moves) - 1]
        stop = len(self._cuts)
        if self._stretch:
            stop -= 1
            yield from self._unwind(cuts[-2], cuts[-1], depth)
        for first in sorted(self._checkpoints, reverse=True):
            if first < stop:
                yield from self._revolve(first, cuts[first : stop + 1], depth)
                stop = first
            self._release(self._checkpoints.pop(first))

    def _revolve(
        self, first: int, cuts: list[int], depth: int
    ) -> Iterator[tuple[int, State, list[State]]]:
        """The stretches between `cuts`, of which only the first has a checkpoint."""
        course, kept = self._course, {0: self._checkpoints[first]}
        free = max(self._most - len(self._checkpoints), 0) + 1
        course.resume(kept[0], cuts[0])
        for action in MultistageCheckpointSchedule(len(cuts) - 1, free, 0):
            if isinstance(action, Forward):
                begin, end = cuts[action.n0], cuts[action.n1]
                if action.write_ics and action.n0:
                    kept[action.n0] = self._checkpoint(begin)
                if action.write_adj_deps:
                    self._stretch = self._checkpoint(begin)
                for index in range(begin + 1, end + 1):
                    state = course.take(course.moves[index])
                    if action.write_adj_deps:
                        self._stretch[index] = self._copy(state)
            elif isinstance(action, Copy | Move):
                course.resume(kept[action.n], cuts[action.n])
                if isinstance(action, Move) and action.n:
                    self._release(kept.pop(action.n))
            elif isinstance(action, Reverse):
                yield from self._unwind(cuts[action.n0], cuts[action.n1], depth)

    def _unwind(self, begin: int, end: int, depth: int) -> Iterator[tuple[int, State, list[State]]]:
        states = self._stretch
        for index in range(end, begin, -1):
            yield index, states[index], recent(states, index - 1, depth)
        if begin == 0:
            yield 0, states[0], []
        self._release(states)

    def _checkpoint(self, index: int) -> _States:
        copies = [self._copy(state) for state in self._course.history.states]
        for state in copies:
            state.record = None
        return {index - age: state for age, state in enumerate(copies)}

    def _copy(self, state: State) -> State:
        if not self._spare:
            layout, fields = self._shape
            count = min(math.ceil(_BLOCK / (8 * fields * layout.stride)), self._room // 20 + 1, 64)
            arrays = np.split(layout.zeros(count * fields), count)
            self._spare = [State(layout, fields, array) for array in reversed(arrays)]
        return copy_into(self._spare.pop(), state)

    def _release(self, states: _States) -> None:
        for state in states.values():
            state.record = None
        self._spare += states.values()
        states.clear()


def _load(state: State) -> int:
    """How many arrays the state holds."""
    record = state.record
    if record is None:
        return 1
    copies = [*record.iterates, *record.spreads, record.predicted, record.projected]
    return 1 + sum(copy is not None for copy in copies)
