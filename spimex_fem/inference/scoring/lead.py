"""One method's lead over another, with an interval from resampling, and what follows from it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from spimex_fem.base.arrays import Floats

_RESAMPLES = 4000
# With fewer groups to resample, their scatter says too little for an interval.
FEWEST_GROUPS = 3
# A lead is marginal if its interval allows less than this, which is 5% in a rate or a chance, or
# less than this share of the lead, where an interval of 99% would hold 0.
_SLIGHT, _NARROW = 0.05, 0.25


class Lead(NamedTuple):
    """A difference of mean scores, with its 95% interval. That is NaN if there is none."""

    value: float
    low: float
    high: float

    def verdict(self, baseline: str, unit: str) -> str:
        """One plain sentence, and another that says why a difference is marginal."""
        least, side = max(self.low, -self.high), "better" if self.value > 0 else "worse"
        finding, doubt = f"{side} than" if least > 0 else "not distinguishable from", ""
        if 0 < least < max(_SLIGHT, _NARROW * abs(self.value)):
            finding = f"only marginally {finding}"
            doubt = (
                f" It gave what happened a chance {abs(math.expm1(self.value)):.1%} "
                f"{'higher' if self.value > 0 else 'lower'}, and the true difference may be as "
                f"little as {abs(math.expm1(math.copysign(least, self.value))):.1%}."
            )
        if math.isinf(self.value):
            side = "it" if self.value < 0 else "the baseline"
            why = f"{side} gave no chance at all to something that happened"
        elif math.isnan(self.low):
            why = f"its lead is {self.value:+.3g} {unit}, in a test too short for an interval"
        else:
            digits = min(max(2, 1 - math.floor(math.log10(self.high - self.low or 1))), 6)
            value, low, high = (f"{number:+.{digits}f}" for number in self)
            why = f"its lead is {value} {unit} (95% interval {low} to {high})"
        return f"The model is {finding} {baseline}: {why}.{doubt}"


def resampled_lead(differences: Floats, sizes: Floats) -> Lead:
    """Σ differences ÷ Σ sizes, which have an entry for each group, or for each pair of groups.

    The groups along each axis are drawn with replacement. The interval is Student's t times the
    standard error of those draws, which unlike their percentiles holds for few groups too.
    """
    differences, sizes = np.atleast_2d(differences), np.atleast_2d(sizes)
    with np.errstate(invalid="ignore"):
        value = float(differences.sum() / sizes.sum())
    if not math.isfinite(value):
        return Lead(value, value, value)
    filled = [int(np.count_nonzero(sizes.sum(axis=axis))) for axis in (1, 0)]
    groups = min((n for n, all_ in zip(filled, sizes.shape, strict=True) if all_ > 1), default=1)
    if groups < FEWEST_GROUPS:
        return Lead(value, math.nan, math.nan)
    random = np.random.default_rng(0)
    rows, columns = (random.multinomial(n, np.full(n, 1 / n), _RESAMPLES) for n in sizes.shape)
    tops, bottoms = (((rows @ table) * columns).sum(axis=1) for table in (differences, sizes))
    error = np.std(tops[bottoms > 0] / bottoms[bottoms > 0]) * math.sqrt(groups / (groups - 1))
    reach = float(stats.t.ppf(0.975, groups - 1) * error)
    return Lead(value, value - reach, value + reach)
