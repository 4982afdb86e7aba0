"""Whether a run goes on where its records have ended."""

import math

import numpy as np

from spimex_fem.base.dates import as_date, dates_at, iso_text
from spimex_fem.simulation import Simulation, trajectory_of

# A silence gets a warning if it is less likely than this.
_BY_CHANCE = 1e-3


def beyond_records(simulation: Simulation, end: float) -> dict[str, str]:
    """By name, a warning for the model's records that end too long before the model time `end`."""
    trajectory, warnings = trajectory_of(simulation), {}
    space, start_date = trajectory.space, trajectory.start_date
    for name in trajectory.system.arrivals.names:
        assert start_date is not None
        days, until = np.unique(space.events[name].dates.astype("M8[D]")), space.records[name].until
        if until is None:
            last, state = days[-1] + np.timedelta64(1, "D"), f"the last is of {days[-1]}"
            # The chance that a day has any, by Laplace's rule of succession.
            chance = (len(days) + 1) / ((last - days[0]).astype(float) + 2)
            slack = math.log(_BY_CHANCE) / math.log(1 - chance)
        else:
            last, slack = np.datetime64(as_date("until", until)), 0.0
            state = f"they are complete until {iso_text(last)}"
        stop = dates_at(end, start_date)
        if (gap := (stop - last) / np.timedelta64(1, "D")) > slack:
            warnings[name] = (
                f"records.{name}: {state}, and the run goes on for {gap:,.6g} more "
                f"day{'s' * bool(gap != 1)}, which it takes for days without events. End it "
                f"earlier, or if there were none, give until = {iso_text(stop)}."
            )
    return warnings
