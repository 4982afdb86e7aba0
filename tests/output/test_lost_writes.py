"""What a machine's crash or a slip in copying leaves of a result."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

import spimex_fem as sf
from spimex_fem.output import collection

NEEDS_PROC = pytest.mark.skipif(not Path("/proc/thread-self/io").exists(), reason="reads /proc")


def run(folder, end, rate=1, **keys):
    model = sf.from_equations({"u": "-k*u"}, {"k": rate})
    simulation = sf.Simulation(model, sf.box([1], 4), {"u": 1}, step=0.01)
    return sf.run(simulation, folder, end=end, quiet=True, **{"every": 0.25, **keys})


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*")}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """Runs to t = 1 and t = 2."""
    return [run(tmp_path_factory.mktemp("whole"), end).folder for end in (1, 2)]


@pytest.fixture
def folder(originals, tmp_path):
    return shutil.copytree(originals[0], tmp_path / "out")


@NEEDS_PROC
def test_all_that_a_checkpoint_needs_is_on_the_disk_before_it(tmp_path, monkeypatch):
    """A model of the disk: a file has the bytes, and a folder the names, of its last sync."""
    disk, checkpoints, sync, rename = {}, [], os.fsync, os.replace

    def state(path):
        if path.is_dir():
            return {p.name: p.stat().st_ino for p in path.iterdir() if p.name[0] != "."}
        return path.read_bytes()

    def record(descriptor):
        path = Path(f"/proc/self/fd/{descriptor}").readlink()
        disk[path.stat().st_ino] = state(path)
        sync(descriptor)

    def check(source, target):
        if Path(target).name == "checkpoint.bin":
            needed = [tmp_path, Path(source), *tmp_path.rglob("[!.]*")]
            checkpoints.append([p.name for p in needed if disk.get(p.stat().st_ino) != state(p)])
        rename(source, target)

    monkeypatch.setattr(os, "fsync", record)
    monkeypatch.setattr(os, "replace", check)
    run(tmp_path, 1, checkpoint_every=0.4)
    run(tmp_path, 2, checkpoint_every=0.4, resume=True)
    assert len(checkpoints) >= 5
    assert not any(checkpoints)


@pytest.mark.parametrize("lost", [1, 2, 40, "row"])
@pytest.mark.parametrize("filler", [b"", b"\0"])
def test_a_torn_last_row_is_mended(folder, originals, lost, filler):
    path = folder / "series.csv"
    lost = len(path.read_bytes().splitlines(keepends=True)[-1]) if lost == "row" else lost
    path.write_bytes(path.read_bytes()[:-lost] + filler * lost)
    run(folder, 2, resume=True)
    assert path.read_bytes() == (originals[1] / "series.csv").read_bytes()


def test_a_torn_earlier_row_is_named_before_the_run(folder):
    path = folder / "series.csv"
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join([*lines[:5], lines[5][:20] + "\n", *lines[6:]]))
    before = contents(folder)
    with pytest.raises(sf.InputError, match=r"line 6 of .*series\.csv is damaged"):
        run(folder, 2, resume=True)
    assert contents(folder) == before
    path.write_text("".join([*lines[:5], *lines[6:]]))
    assert run(folder, 2, resume=True).series["u.max"][-1] == pytest.approx(np.exp(-2), rel=1e-4)


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_results_torn_row_is_named(tmp_path, version):
    folder = shutil.copytree(ROOT / f"tests/format{version}/box", tmp_path / "old")
    os.truncate(folder / "series.csv", (folder / "series.csv").stat().st_size - 40)
    with pytest.raises(sf.InputError, match=r"series\.csv is damaged or cut short"):
        sf.read_case(ROOT / "tests/format1/box.toml", {"time.end": 2}).run(folder, resume=True)


def test_a_frame_of_another_time_is_not_read(folder, caplog):
    shutil.copy(folder / "frames/000001.vti", folder / "frames/000003.vti")
    for result in (sf.load(folder), run(folder, 2, resume=True)):
        assert result.field("u", 1) == pytest.approx(np.exp(-0.25), rel=1e-4)
        with pytest.raises(sf.InputError, match=r"000003\.vti is damaged: another file"):
            result.field("u", 3)
    assert "000003.vti is damaged" in caplog.text


@pytest.mark.parametrize("version", [1, 2])
def test_nor_in_a_released_result(tmp_path, version):
    folder = shutil.copytree(ROOT / f"tests/format{version}/box", tmp_path / "old")
    shutil.copy(folder / "frames/000001.vti", folder / "frames/000002.vti")
    assert sf.load(folder).field("A", 1).min() > 0
    with pytest.raises(sf.InputError, match=r"000002\.vti is damaged: another file"):
        sf.load(folder).field("A", 2)


def test_another_results_files_are_not_read(folder, tmp_path):
    other = run(tmp_path / "other", 1, rate=2).folder
    shutil.copy(other / "checkpoint.bin", folder)
    with pytest.raises(sf.InputError, match=r"checkpoint\.bin is damaged: another file"):
        run(folder, 2, resume=True)
    shutil.copy(ROOT / "tests/format2/box/mesh/weights.npy", folder / "mesh")
    with pytest.raises(sf.InputError, match=r"weights\.npy is damaged: another file"):
        sf.load(folder).weights.sum()


def edit(path, change):
    path.write_text("".join(change(line) for line in path.read_text().splitlines(keepends=True)))


def assert_refused(folder, words):
    before = contents(folder)
    for action in (lambda: sf.load(folder).series, lambda: run(folder, 2, resume=True)):
        with pytest.raises(sf.InputError, match=words):
            action()
    assert contents(folder) == before


@pytest.mark.parametrize(
    "change",
    [
        lambda line: line.replace('"0.5"', '"0.55"'),
        lambda line: line * ("000002" not in line),
        lambda line: line * (1 + ("000001" in line)),
    ],
)
def test_a_changed_collection_is_refused(folder, change):
    edit(folder / "fields.pvd", change)
    assert_refused(folder, r"fields\.pvd is damaged: the entry for frame 2")


def test_a_lost_last_entry_is_mentioned(folder, caplog):
    edit(folder / "fields.pvd", lambda line: line * ("000004" not in line))
    sf.load(folder)
    assert "lists 4 of 5 frames" in caplog.text


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_results_changed_collection_is_named(tmp_path, version, caplog):
    for name in ("closed", "mesh", "box"):
        folder = shutil.copytree(ROOT / f"tests/format{version}/{name}", tmp_path / name)
        assert sf.load(folder).series["time"][-1] == 1
    assert not caplog.text
    edit(folder / "fields.pvd", lambda line: line.replace('"0.5"', '"0.5123"'))
    sf.load(folder)
    assert "at t = 0.5123, where series.csv has no row" in caplog.text
    edit(folder / "fields.pvd", lambda line: line * ("000001" not in line))
    with pytest.raises(sf.InputError, match="the entry for frame 1"):
        sf.load(folder)


@pytest.mark.parametrize("name", ["series.csv", "spimex.json", "fields.pvd"])
def test_another_runs_text_file_is_named(folder, tmp_path, name):
    shutil.copy(run(tmp_path / "other", 1, rate=1.01).folder / name, folder)
    assert_refused(folder, f"{name} (is damaged: another file|does not)")
    (folder / "checkpoint.bin").unlink()
    with pytest.raises(sf.InputError, match=name):
        sf.load(folder).series.keys()


@pytest.mark.parametrize("added", ["", ",7"])
@pytest.mark.parametrize(
    "respell", ["{:.3g}".format, "{:.2f}".format, lambda x: repr(float(np.float32(x)))]
)
def test_a_series_with_rounded_digits_or_more_columns_is_used(folder, respell, added, caplog):
    def saved_again(line):
        time, *cells = line.strip().split(",")
        if time == "time":
            return line.strip() + ",mine" * bool(added) + "\n"
        return ",".join([f"{float(time):.3g}", *(respell(float(c)) for c in cells)]) + added + "\n"

    edit(folder / "series.csv", saved_again)
    assert sf.load(folder).series["u.max"][-1] == pytest.approx(np.exp(-1), abs=0.005)
    assert run(folder, 2, resume=True).series["u.max"][-1] == pytest.approx(np.exp(-2), rel=1e-4)
    assert not caplog.text


def test_a_missing_collection_is_named_and_no_frame_is_lost(folder):
    for name in ("fields.pvd", "checkpoint.bin"):
        (folder / name).unlink()
        before = contents(folder)
        for action in (sf.load, lambda folder: run(folder, 2, resume=True)):
            with pytest.raises(sf.InputError, match=r"fields\.pvd is missing"):
                action(folder)
        assert contents(folder) == before
    assert run(folder, 0.5, overwrite=True).times.tolist() == [0, 0.25, 0.5]


def test_a_torn_collection_keeps_the_frames_before_its_last(folder, caplog):
    path = folder / "fields.pvd"
    whole = path.read_bytes()
    last = whole.rindex(b"<DataSet")
    for size in range(last, len(whole) - 1):
        path.write_bytes(whole[:size])
        assert sf.load(folder).times.tolist()[:4] == [0, 0.25, 0.5, 0.75]
    assert caplog.text.count("is cut short") == len(whole) - 1 - last
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(sf.InputError, match=r"fields\.pvd is damaged"):
        sf.load(folder)


def bytes_written():
    return int(Path("/proc/thread-self/io").read_text().partition("wchar:")[2].split()[0])


@NEEDS_PROC
def test_each_frame_costs_the_collection_the_same(tmp_path):
    import pyvista

    frames = [
        collection.Frame(float(k), f"frames/{k:06d}.vti", "<!-- crc32 0123abcd -->\n")
        for k in range(200)
    ]
    collection.write_collection(tmp_path, [])
    before = bytes_written()
    for frame in frames:
        collection.add_to_collection(tmp_path, frame)
    written = bytes_written() - before
    assert written < 3 * (tmp_path / "fields.pvd").stat().st_size
    assert collection.read_collection(tmp_path) == frames
    (tmp_path / "frames").mkdir()
    shutil.copy(ROOT / "tests/format2/box/frames/000000.vti", tmp_path / "frames")
    assert pyvista.get_reader(tmp_path / "fields.pvd").time_values == list(range(200))
