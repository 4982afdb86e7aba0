"""The cache of forms and kernels on a cluster's file systems."""

import os
import platform
import tempfile

import pytest
from helpers import mpirun

from spimex_fem.base import cache
from spimex_fem.kernels.compiler import library

# Each rank alone, as in a sweep, and one late enough to find the others at work.
WITHOUT_LOCKS = """
import errno, fcntl, time
from mpi4py import MPI
import spimex_fem as sf
def refuse(*_):
    raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = refuse
make, model = sf.box, sf.Model("decay", [sf.Species("u", diffusivity=1)])
MPI.COMM_WORLD.barrier()
time.sleep(0.1 * MPI.COMM_WORLD.rank)
space = make([3], 4, periodic=False, comm=MPI.COMM_SELF)
assert abs(sf.project_l2(space, space.points[:, 0] - 1).min()) < 1e-12
assert abs(space.integrate(1) - 3) < 1e-12
"""
OWN_CACHE_PER_RANK = """
import os
from mpi4py import MPI
os.environ["XDG_CACHE_HOME"] += str(MPI.COMM_WORLD.rank)
import spimex_fem as sf
import dolfinx
mesh = dolfinx.mesh.create_interval(MPI.COMM_WORLD, 4, [0, 3])
assert abs(sf.from_mesh(mesh).integrate(1) - 3) < 1e-12
"""


def test_ranks_fill_one_cache_at_once_without_locks(tmp_path):
    mpirun(3, "-c", WITHOUT_LOCKS, env={"XDG_CACHE_HOME": str(tmp_path)}, timeout=100)
    assert len(list(tmp_path.glob("spimex_fem/forms/*/*.so"))) == 2  # M and K
    assert not list(tmp_path.rglob("building-*"))


def test_ranks_need_not_share_a_cache(tmp_path):
    mpirun(2, "-c", OWN_CACHE_PER_RANK, env={"XDG_CACHE_HOME": str(tmp_path / "node")}, timeout=100)
    for node in ("node0", "node1"):
        assert len(list(tmp_path.glob(f"{node}/spimex_fem/forms/*/*.so"))) == 1


@pytest.fixture
def no_home(tmp_path, monkeypatch):
    """Not even root can make a folder inside a file. Returns the folder of temporary files."""
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    return tmp_path / "tmp"


def test_without_a_home_all_calls_share_one_folder(no_home):
    for number in (1, 2):
        assert library.__wrapped__(f"int answer(void) {{ return {number}; }}").answer() == number
    cache.cache_folder("forms")
    (root,) = no_home.iterdir()
    assert root.name == f"spimex_fem-{os.getuid()}"
    assert len(list(root.glob("kernels/*.so"))) == 2


def test_code_is_not_loaded_from_a_folder_that_others_may_write_to(no_home):
    planted = no_home / f"spimex_fem-{os.getuid()}"
    planted.mkdir()
    planted.chmod(0o777)
    assert cache.cache_folder("kernels") == cache.cache_folder("kernels")
    assert not list(planted.iterdir())


def test_another_c_library_gets_its_own_code(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for version in ("2.28", "2.39", "2.28"):
        monkeypatch.setattr(platform, "libc_ver", lambda version=version: ("glibc", version))
        library.__wrapped__("int one(void) { return 1; }")
    assert len(list(tmp_path.rglob("*.so"))) == 2


def test_published_code_is_never_replaced(tmp_path):
    for text in ("first", "second"):
        with cache.workshop(tmp_path) as own:
            (own / "code").write_text(text)
            cache.publish(own / "code", tmp_path / "code")
    assert (tmp_path / "code").read_text() == "first"
    assert cache.is_whole(tmp_path / "code")
    assert not list(tmp_path.glob("building-*"))


DAMAGE = {
    "cut short": lambda data, other: data[:3000],
    "empty": lambda data, other: b"",
    "zeroed": lambda data, other: data[:4096] + bytes(len(data) - 4096),
    "another's": lambda data, other: other,
}
BOTH_KINDS = """
from mpi4py import MPI
import spimex_fem as sf
from spimex_fem.kernels.compiler import library
for number in range(4):
    assert library(f"int answer(void) {{ return {number}; }}").answer() == number
import dolfinx
mesh = dolfinx.mesh.create_interval(MPI.COMM_WORLD, 4, [0, 3])
assert abs(sf.from_mesh(mesh).integrate(1) - 3) < 1e-12
"""


def test_damaged_code_is_compiled_again(tmp_path):
    env = {"XDG_CACHE_HOME": str(tmp_path)}
    mpirun(1, "-c", BOTH_KINDS, env=env)
    kernels, (form,) = sorted(tmp_path.glob("*/kernels/*.so")), tmp_path.glob("*/forms/*/*.so")
    other = kernels[0].read_bytes()
    for path, harm in zip([*kernels, form], [*DAMAGE.values(), DAMAGE["cut short"]], strict=True):
        path.write_bytes(harm(path.read_bytes(), other))
    mpirun(2, "-c", BOTH_KINDS, env=env)
    assert all(map(cache.is_whole, [*kernels, form]))
