"""95% intervals from the curvature of a log-likelihood at its top, after Wald."""

import math

import numpy as np
from numpy.typing import NDArray

from spimex_fem.base.arrays import Floats
from spimex_fem.inference.fitting.estimate import AT_MAXIMUM, AT_MINIMUM, UNDETERMINED, Fitted
from spimex_fem.inference.fitting.scales import Scales
from spimex_fem.inference.fitting.search import Point

_Z = 1.959964
# A positive value is undetermined if its interval reaches beyond this factor on either side.
_WIDEST = 10
_WIDEST_RANGE = 2 * math.log(_WIDEST)
# With each curvature scaled to 1: an eigenvalue that differences cannot tell from zero, and the
# part in its direction that makes a parameter undetermined.
_FLAT, _PART = 2e-4, 0.03
_LEAST_CURVATURE = 1e-3
# With less curvature a value is undetermined even if all the others are known.
_WEAK = (_Z / math.log(_WIDEST)) ** 2

type Mask = NDArray[np.bool_]


def intervals(scales: Scales, top: Point, curvature: Floats) -> tuple[list[Fitted], Floats]:
    """With the covariance as `Estimate` has it. An undetermined value may be anything allowed."""
    curvature = (curvature + curvature.T) / 2
    values, is_inside = scales.values(top.at), (scales.lower < top.at) & (top.at < scales.upper)
    # The search leaves a weak value on a slope, where the bend of its coordinate would pass for
    # curvature of the likelihood.
    is_weak = is_inside & (curvature.diagonal() < _WEAK)
    curvature = curvature + np.diag(is_weak * top.slopes * np.tanh(top.at))
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = np.array([item[2:] for item in scales.unknowns], dtype=float).T
        rooms = np.where(scales.is_positive, np.log(bounds / values), bounds - values)
    is_fenced = _fenced(scales, top, curvature, is_inside, rooms)
    inverse, is_flat = _inverse(curvature, is_inside & ~is_fenced)
    factors = scales.stretches(top.at) / np.where(scales.is_positive, values, 1.0)
    covariance = inverse * np.outer(factors, factors)
    # As a fenced value goes from bound to bound, the others follow it along the ridge.
    follow = -(inverse @ curvature * np.outer(factors, 1 / factors))[:, is_fenced]
    drifts = np.sort(follow * rooms[:, None, is_fenced], axis=0).sum(axis=2)
    fitted = []
    for index, (name, _, least, most) in enumerate(scales.unknowns):
        value, reach = float(values[index]), _Z * math.sqrt(covariance[index, index])
        shifts = np.array([-reach, reach]) + drifts[:, index]
        if is_fenced[index]:
            fitted.append(Fitted(name, value, least, most, UNDETERMINED))
        elif not is_inside[index]:
            fitted.append(_at_a_bound(scales, top, curvature, inverse, index))
        elif is_flat[index] or (scales.is_positive[index] and np.ptp(shifts) > _WIDEST_RANGE):
            # One that is all but zero may yet be known to be small.
            above = shifts[1] / factors[index]
            if not is_flat[index] and above < math.log(_WIDEST):
                most = float(scales.values(top.at + above)[index])
            fitted.append(Fitted(name, value, least, most, UNDETERMINED))
        else:
            ends = value * np.exp(shifts) if scales.is_positive[index] else value + shifts
            fitted.append(Fitted(name, value, *np.clip(ends, least, most).tolist()))
    is_plain = np.array([not item.verdict for item in fitted])
    return fitted, covariance * np.outer(is_plain, is_plain)


def _fenced(scales: Scales, top: Point, curvature: Floats, is_inside: Mask, rooms: Floats) -> Mask:
    """The values that their bounds confine more closely than the records do, the tightest first."""
    widths, is_fenced = scales.upper - scales.lower, np.zeros_like(is_inside)
    may_be = rooms[1] - rooms[0] < np.where(scales.is_positive, _WIDEST_RANGE, math.inf)
    may_be &= np.abs(top.slopes) * widths < _Z**2 / 2
    for index in sorted(np.flatnonzero(may_be), key=lambda k: widths[k]):
        is_free = (is_inside & ~is_fenced) | (np.arange(len(widths)) == index)
        inverse, is_flat = _inverse(curvature, is_free)
        is_fenced[index] = is_flat[index] or _Z * math.sqrt(inverse[index, index]) > widths[index]
    return is_fenced


def _inverse(curvature: Floats, is_inside: Mask) -> tuple[Floats, Mask]:
    """Across the flat directions, and which parameters have a part in those.

    Weak values that make the top a saddle are taken as given, the weakest first.
    """
    is_flat = curvature.diagonal() < _LEAST_CURVATURE
    kept = np.flatnonzero(is_inside & ~is_flat)
    block, roots = np.ix_(kept, kept), np.sqrt(curvature.diagonal()[kept])
    sizes, directions = np.linalg.eigh(curvature[block] / np.outer(roots, roots))
    saddle = kept[np.linalg.norm(directions[:, sizes < -_FLAT], axis=1) > _PART]
    if len(saddle) and (own := curvature.diagonal()[saddle]).min() < _WEAK:
        is_weakest = np.arange(len(curvature)) == saddle[own.argmin()]
        inverse, is_flat = _inverse(curvature, is_inside & ~is_weakest)
        return inverse, is_flat | is_weakest
    is_flat[kept] = np.linalg.norm(directions[:, sizes < _FLAT], axis=1) > _PART
    firm = directions[:, sizes >= _FLAT] / roots[:, None]
    inverse = np.zeros_like(curvature)
    inverse[block] = firm / sizes[sizes >= _FLAT] @ firm.T
    return inverse, is_flat


def _at_a_bound(
    scales: Scales, top: Point, curvature: Floats, inverse: Floats, index: int
) -> Fitted:
    """The interval reaches inwards until slope and curvature have taken off z²/2."""
    name, start, least, most = scales.unknowns[index]
    is_low, slope = top.at[index] <= scales.lower[index], abs(top.slopes[index])
    bend = max(curvature[index, index] - curvature[index] @ inverse @ curvature[index], 0.0)
    reach = _Z**2 / (slope + math.sqrt(slope**2 + bend * _Z**2) + 1e-300)
    value = float(scales.values(top.at)[index])
    if is_low and scales.is_positive[index] and top.at[index] < 1:
        # From zero, the slope is by the value itself, and says nothing of its logarithm.
        other = min(value + reach * float(scales.stretches(top.at)[index]), most)
        is_wide = other == most or other > _WIDEST**2 * (start or 1)
    else:
        other = float(scales.values(top.at + np.clip(reach if is_low else -reach, -99, 99))[index])
        is_wide = reach > scales.upper[index] - scales.lower[index]
    if is_wide:
        return Fitted(name, value, least, most, UNDETERMINED)
    if is_low:
        return Fitted(name, value, least, other, AT_MINIMUM)
    return Fitted(name, value, other, most, AT_MAXIMUM)
