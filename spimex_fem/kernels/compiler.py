"""Compile C source for this processor, once, with the compiler that DOLFINx needs anyway."""

import ctypes
import functools
import platform
import subprocess
from pathlib import Path

from spimex_fem.base import cache, installation

# No fast-math: NaN must propagate, and zero must stay zero.
_FLAGS = ["-O2", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math", "-shared", "-fPIC"]
_X86_FLAGS = ["-march=native", "-mprefer-vector-width=512"]


@functools.cache
def library(source: str) -> ctypes.CDLL:
    """The loaded code."""
    command = [*installation.kernel_compiler(), *_FLAGS]
    if platform.machine() == "x86_64":
        command += _X86_FLAGS
    target = cache.cache_folder("kernels") / f"{cache.key_of(source, command, _processor())}.so"
    if not cache.is_whole(target):
        with cache.locked(target.parent, target.stem):
            if not cache.is_whole(target):
                _compile(command, source, target)
    return ctypes.CDLL(str(target))


def _compile(command: list[str], source: str, target: Path) -> None:
    with cache.workshop(target.parent) as own:
        built = own / "kernel"
        arguments = [*command, "-x", "c", "-", "-o", str(built), "-lm"]
        try:
            # In a group of its own, the compiler does not get a Ctrl-C that the run has put off.
            outcome = subprocess.run(
                arguments, input=source, text=True, capture_output=True, process_group=0
            )
        except OSError as error:
            raise installation.cannot_compile(command, error) from None
        if outcome.returncode:
            raise installation.cannot_compile(command, outcome.stderr)
        cache.publish(built, target)


@functools.cache
def _processor() -> str:
    """The instruction set. The machines of a cluster share a cache, but may differ in this."""
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    return next((line for line in lines if line.startswith("flags")), platform.machine())
