"""No part of the package reaches into another object's underscored members."""

import ast
from collections import Counter

from helpers import ROOT

PACKAGE = ROOT / "spimex_fem"
# Each may be used once, by a function beside its class. As a method, that would be public.
ALLOWED = {
    ("analysis/linear_stability/stability.py", "stability._curve"): "pictures draw the curve",
    ("base/curves.py", "series._curve"): "expressions read the rows that a Series holds",
    ("case/case.py", "case._tables"): "`spimex stability` needs the initial values",
    ("models/model.py", "model._equations"): "kernels and analysis derive from the formulas",
    ("output/result.py", "result._grid"): "a box is drawn as an image",
    ("output/result.py", "result._manifest"): "reports say how a run was made",
    ("output/result.py", "result._checked_series"): "a resumed run checks the rows that it keeps",
    ("case/case.py", "case._boundaries"): "the stability analysis says that it leaves them out",
    ("output/result.py", "result._mass_drifts"): "the summary and the report both give them",
    ("simulation.py", "simulation._callbacks"): "a run adds its own callbacks, for a while",
    ("simulation.py", "simulation._start_again_on"): "a resumed run takes its result's mesh",
    ("simulation.py", "simulation._trajectory"): "output reads the state, and resumes it",
    ("space/space.py", "space._discretisation"): "the package works with what a Space holds",
    ("stepping/schedules.py", "schedule._after"): "the loop asks when a callback is next due",
}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def reaches(source):
    """Each use of a private name of anything but self, by attribute, by text or by import."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Attribute(value=owner, attr=name):
                pairs = [(ast.unparse(owner), name)]
            case ast.Call(args=[owner, ast.Constant(value=str(name)), *_]) if (
                ast.unparse(node.func).strip("_").endswith("attr")
            ):
                pairs = [(ast.unparse(owner), name)]
            case ast.ImportFrom(module=module, names=aliases):
                pairs = [(module, alias.name) for alias in aliases]
            case _:
                pairs = []
        for owner, name in pairs:
            if is_private(name) and owner not in ("self", "cls", "super()"):
                yield f"{owner}.{name}"


def test_only_the_listed_private_members_are_used_from_outside():
    uses = Counter(
        (path.relative_to(PACKAGE).as_posix(), use)
        for path in PACKAGE.rglob("*.py")
        for use in reaches(path.read_text())
    )
    others = {(file, use) for file, use in uses.keys() - ALLOWED.keys()}
    assert not sorted(others)
    assert {entry: uses[entry] for entry in ALLOWED} == dict.fromkeys(ALLOWED, 1)


def test_every_way_of_reaching_in_is_seen():
    source = (
        "from m import _a, b\n"
        "x._c, self._own._d, f()._e, getattr(x, '_f'), object.__setattr__(x, '_g', 1)\n"
        "self._own, super()._own, x.__name__, x.plain, getattr(self, '_own')"
    )
    assert sorted(reaches(source)) == ["f()._e", "m._a", "self._own._d", "x._c", "x._f", "x._g"]
