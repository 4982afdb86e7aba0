"""Points whose rows stand twice."""

import pyarrow as pa
import pyarrow.parquet
import pytest
import shapely
from geo_files import write

from spimex_fem.geo.input_keys import Layer
from spimex_fem.geo.layers.rows import read_rows


def export(path, ids):
    """Events 2k and 2k + 1 differ in their id alone."""
    columns = {"id": [f"A{k}" for k in ids], "day": [f"2023-01-{k // 2 + 1:02}" for k in ids]}
    if path.suffix == ".geojson":
        return write(path, [shapely.Point(k // 2, 0) for k in ids], **columns)
    columns |= {"lon": [10.5 + k // 2 for k in ids], "lat": [50.5] * len(ids)}
    if path.suffix == ".parquet":
        pyarrow.parquet.write_table(pa.table(columns), path)
        return path
    # In a .txt file, the id is followed by a line break.
    cell = '"{}\n."' if path.suffix == ".txt" else "{}"
    rows = [f"{cell.format(a)},{b},{c},{d}" for a, b, c, d in zip(*columns.values(), strict=True)]
    path.write_text("\n".join(["id,day,lon,lat", *rows]))
    return path


def read(files, **keys):
    notes = []
    return len(read_rows(Layer(files, **keys), notes).features), "\n".join(notes)


@pytest.mark.parametrize("suffix", [".csv", ".txt", ".parquet", ".geojson"])
@pytest.mark.parametrize("date", ["day", None])
def test_downloads_that_overlap(tmp_path, suffix, date):
    files = [export(tmp_path / f"{k}{suffix}", range(k, k + 10)) for k in (0, 6)]
    assert "warning" not in read(files[0], date=date)[1]
    count, said = read(files, date=date)
    assert count == 20
    assert "warning: 4 of 20 rows repeat another" in said
    for repeats, expected in (("drop", 16), ("keep", 20)):
        count, said = read(files, date=date, repeats=repeats)
        assert count == expected
        assert "warning" not in said


def test_copies_within_a_file_and_renumbered_ones(tmp_path):
    twice = export(tmp_path / "a.csv", [0, 2, 4, 2])
    assert "as line 5 does line 3" in read(twice, date="day")[1]
    files = [export(tmp_path / f"{k}.csv", range(k, 10, 2)) for k in (0, 1)]
    assert "only in time and position" in read(files, date="day")[1]
