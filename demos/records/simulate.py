"""Made-up burglaries in Chicago, from a branching process that uses no mesh and no solver.

    python demos/records/simulate.py out/simulated.csv

Some events come unprompted, anywhere. Each event has followers of two kinds, after an exponential
delay and a random walk. Their rate is that of `near_repeat` with the values below.
"""

import json
import sys
from pathlib import Path

import numpy as np
import shapely
from pyproj import Transformer

OUTLINE = Path(__file__).parents[2] / "meshes" / "chicago.geojson"
START, DAYS = np.datetime64("2020-01-01T00:00:00"), 731
# As in a real city, events have been happening for so many days when the records begin.
BEFORE = 1500
FLOOR = 0.01
# Followers of each event, their mean delay in days, and the diffusivity in km² a day.
SLOW, FAST = (0.5, 120, 0.004), (0.3, 10, 0.04)


def simulate(city: shapely.Geometry, random: np.random.Generator) -> np.ndarray:
    """Rows of the day, x and y."""
    corners = np.array([[-BEFORE, *city.bounds[:2]], [DAYS, *city.bounds[2:]]])
    count = random.poisson(FLOOR * np.prod(corners[1] - corners[0]))
    newest = random.uniform(*corners, (count, 3))
    generations = [newest := newest[shapely.contains_xy(city, *newest[:, 1:].T)]]
    while len(newest):
        newest = np.vstack([followers(newest, *kind, city, random) for kind in (SLOW, FAST)])
        generations.append(newest := newest[newest[:, 0] < DAYS])
    events = np.vstack(generations)
    events = events[events[:, 0] >= 0]
    return events[events[:, 0].argsort()]


def followers(
    events: np.ndarray,
    share: float,
    days: float,
    spread: float,
    city: shapely.Geometry,
    random: np.random.Generator,
) -> np.ndarray:
    """A walk takes many short steps, and none that would leave the city."""
    new = np.repeat(events, random.poisson(share, len(events)), axis=0)
    delays, steps = random.exponential(days, (len(new), 1)), 25
    for _ in range(steps):
        moved = random.normal(new[:, 1:], np.sqrt(2 * spread * delays / steps))
        is_inside = shapely.contains_xy(city, *moved.T)
        new[is_inside, 1:] = moved[is_inside]
    new[:, :1] += delays
    return new


if __name__ == "__main__":
    in_km = "+proj=aeqd +lon_0=-87.7 +lat_0=41.8 +datum=WGS84 +units=km"
    projection = Transformer.from_crs("EPSG:4326", in_km, always_xy=True)
    outline = shapely.geometry.shape(json.loads(OUTLINE.read_text())["features"][0]["geometry"])
    chicago = shapely.transform(outline, projection.transform, interleaved=False)
    shapely.prepare(chicago)
    day, x, y = simulate(chicago, np.random.default_rng(1)).T
    dates = START + (day * 86_400).astype("m8[s]")
    rows = zip(dates, *projection.transform(x, y, direction="INVERSE"), strict=True)
    target = Path(sys.argv[1])
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text("date,lon,lat\n" + "".join(f"{d},{a:.6f},{b:.6f}\n" for d, a, b in rows))
    print(f"Wrote {len(day):,} made-up events to {target}")
