"""Holding sums of masses, Σ_i w_ki ∫u_i, to round-off, within the fields' bounds.

What is missing is spread in proportion to each node's room, with one λ for each total:

    u_i ← clip(u_i + room_i Σ_k sign(w_ki) λ_k).

The room is the distance from zero, or from a bound that the field touches if that is nearer. For a
plain group that is a scaling. A shift would fill empty compartments, and start an epidemic from
nothing, so it is the last resort. What the clip takes off is spread in another round.
"""

import math

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import RunError, StepFailure
from spimex_fem.base.parallel import reduced
from spimex_fem.problem.system import System
from spimex_fem.schemes.projections.l2 import ROUND_OFF
from spimex_fem.schemes.record import Spread
from spimex_fem.schemes.state import State

# Only the first half of the rounds try to do without a shift.
_MOST_ROUNDS = 60
# A total that fills its bounds to the brim may pass them by this share, from round-off alone.
_BRIM = 1e-11
# So little is left owing, rather than taken from fields that it would change by this share.
_SLIGHT = 1e-3


class Totals:
    """`values` has the value at which each of the system's totals is held."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._rows = sorted({row for total in system.totals for row in total})
        self._weights = np.array([[t.get(row, 0.0) for row in self._rows] for t in system.totals])
        self.values: list[float] = []
        # Sweeps keep only plain totals. Any other step keeps them all, to a solve's accuracy.
        is_plain = len(system.plain_totals) == len(system.totals) and not system.equations.means
        self.may_drift = bool(self._rows) and system.settings.scheme == "implicit" and not is_plain

    def of(self, state: State) -> list[float]:
        return [sum(w * state.masses[row] for row, w in t.items()) for t in self._system.totals]

    def restore(self, new: State) -> None:
        if not self._rows:
            return
        record = new.record if new.record and new.record.projected is not None else None
        if record:
            record.spreads = []
        has_room = True
        for rounds in range(_MOST_ROUNDS):
            deficits = [held - now for held, now in zip(self.values, self.of(new), strict=True)]
            sizes = [sum(abs(w * new.masses[i]) for i, w in t.items()) for t in self._system.totals]
            if _are_within(deficits, ROUND_OFF, sizes):
                return
            is_round_off, pushes = _are_within(deficits, _BRIM, sizes), None
            if not has_room or 2 * rounds >= _MOST_ROUNDS:
                if is_round_off:
                    return
                self._refuse_overflow(new.time)
                pushes = np.sign(self._weights).T @ deficits
            rooms = rooms_of(self._system, self._rows, [new.rows[i] for i in self._rows], pushes)
            amounts = self._amounts(new, rooms)
            factors, is_solved = self._factors(amounts, np.array(deficits))
            if pushes is None and abs(factors).max() > (_SLIGHT if is_round_off else 1 / ROUND_OFF):
                has_room = False
                continue
            if record:
                record.spreads.append(Spread(new.copy_of_fields(), factors, pushes))
            shares = zip(self._rows, rooms, amounts, factors, strict=True)
            were_clipped = [self._add(new, *share) for share in shares]
            if is_solved and not any(were_clipped):
                return
            has_room &= is_solved
        raise StepFailure("the conserved totals cannot be restored within the fields' bounds")

    def _amounts(self, new: State, rooms: list[Floats]) -> Floats:
        """The integrals of the rooms."""
        space = self._system.space
        if all(room is new.rows[row] for room, row in zip(rooms, self._rows, strict=True)):
            return np.array([new.masses[row] for row in self._rows])
        return reduced(space.comm, [room @ space.weights for room in rooms])

    def _factors(self, amounts: Floats, deficits: Floats) -> tuple[Floats, bool]:
        """The share of its room that each field gets, and whether that meets the deficits."""
        signs = np.sign(self._weights).T
        matrix = self._weights * amounts @ signs
        sizes = np.maximum(matrix.diagonal(), ROUND_OFF**2 * np.abs(deficits)) + 1e-300
        multipliers = np.linalg.lstsq(matrix / sizes[:, None], deficits / sizes)[0]
        round_off = ROUND_OFF * np.abs(matrix) @ (1 + np.abs(multipliers))
        return signs @ multipliers, bool((abs(matrix @ multipliers - deficits) <= round_off).all())

    def _add(self, new: State, row: int, room: Floats, amount: float, factor: float) -> bool:
        """Returns whether the field then had to be clipped."""
        space, rules, field = self._system.space, self._system.rules[row], new.rows[row]
        bounds = rules.minimum, rules.maximum
        if room is field:
            field *= 1 + factor
        else:
            field += factor * room
        new.masses[row] += float(factor * amount)
        keeps_sign = room is field and factor >= -1
        if bounds == (-math.inf, math.inf) or (bounds == (0, math.inf) and keeps_sign):
            return False
        lowest, highest = space.extremes(field)
        if is_outside := lowest < rules.minimum or highest > rules.maximum:
            new.masses[row] = space.integrate(np.clip(field, *bounds, out=field))
        return is_outside

    def _refuse_overflow(self, time: float) -> None:
        system = self._system
        for total, held in zip(system.totals, self.values, strict=True):
            ends = [
                sorted([w * system.rules[row].minimum, w * system.rules[row].maximum])
                for row, w in total.items()
            ]
            least, most = system.space.volume * np.sum(ends, axis=0)
            if max(least - held, held - most) > _BRIM * abs(held):
                names = " and ".join(system.model.names[row] for row in total)
                raise RunError(
                    f"at t = {time:.6g} the conserved total of {names} is {held:.6g}, but the "
                    f"bounds only allow {least:.6g} to {most:.6g}. Widen `minimum` or `maximum`, "
                    "or give values within them."
                )


def rooms_of(
    system: System, rows: list[int], fields: list[Floats], pushes: Floats | None
) -> list[Floats]:
    """Each field's room, which is the field itself wherever that will do.

    For a shift, which `pushes` each field up or down, it is 1 at the nodes that can give way.
    """
    rooms = []
    for place, (row, field) in enumerate(zip(rows, fields, strict=True)):
        low, high = system.rules[row].minimum, system.rules[row].maximum
        if pushes is not None:
            room = 1.0 * (field < high if pushes[place] > 0 else field > low)
        elif (low, high) == (0, math.inf):
            room = field
        else:
            lowest, highest = system.space.extremes(field)
            room = field if lowest >= 0 else np.abs(field)
            if low and lowest <= low:
                room = np.minimum(room, field - low)
            if highest >= high:
                room = np.minimum(room, high - field)
        rooms.append(np.asarray(room, dtype=np.float64))
    return rooms


def _are_within(deficits: list[float], share: float, sizes: list[float]) -> bool:
    return all(abs(deficit) <= share * size for deficit, size in zip(deficits, sizes, strict=True))
