"""C source for a loop over the nodes.

The nodes form a (layers, lines, width) slab: axes 0, 1 and 2. Axes 1 and 2 wrap around. Axis 0
continues into `ghosts`, or wraps if that is NULL. Beyond a wall lies the mirror image of the node
before it. A loop that reads no neighbours is flat.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sympy
from sympy.printing.c import C99CodePrinter

from spimex_fem.kernels.passes import passes
from spimex_fem.kernels.symbols import FUNCTIONS, Constant, Entry
from spimex_fem.models.empty_places import ABSENT, zero_if_absent
from spimex_fem.models.rounding import ROUNDED

_PRELUDE = (
    Path(__file__).with_name("functions.h").read_text()
    + f"#define ABSENT {ABSENT}"
    + """
INLINE double zero_if_absent(double term, double amount) {
  return (fabs(amount) < ABSENT) & !(fabs(term) < INFINITY) ? 0.0 : term;
}
/* Adding zero keeps the compiler from fusing a product with the sum that follows. */
INLINE double rounded(double a) { return a + 0.0; }
INLINE double divided(double a, double b) { return a / b; }
INLINE double floor_divided(double a, double b) {
  const double whole = floor(a / b);
  return fma(-whole, b, a) * copysign(1.0, b) < 0 ? whole - 1 : whole;
}
#define SIZES const long stride = sizes[0], count = sizes[1], \\
    layers = sizes[2], lines = sizes[3], width = sizes[4], plane = lines * width, \\
    wall_below = sizes[5], wall_above = sizes[6], closed1 = sizes[7], closed2 = sizes[8];
/* The neighbours of i among n nodes. */
#define BEFORE(i, n, closed) (i ? i - 1 : closed ? 1 : n - 1)
#define AFTER(i, n, closed) (i + 1 < n ? i + 1 : closed ? n - 2 : 0)
/* A line of the next or previous layer: in this slab, or else among the ghosts. */
INLINE double *across(double *here, long step, long layer, long layers, long plane, double *below,
                      double *above) {
  if (0 <= layer + step && layer + step < layers) return here + step * plane;
  return !below ? here - step * (layers - 1) * plane : step < 0 ? below : above;
}
"""
)
# Sums are taken in short runs and added in extended precision, so that mass does not drift.
_FLAT = """for (long start = 0; start < count; start += 1024) {{
  const long length = count - start < 1024 ? count - start : 1024;
  {pointers}
  {open_sums}
  {passes}
  {close_sums}
}}"""
_PASS = """#pragma omp simd {reductions}
  for (long i = 0; i < length; i++) {{ {body} }}"""
# Whole vectors run along a line as if it did not wrap, which spoils its two ends. So the nodes at
# the ends, and those in no vector, are computed first and put back afterwards. The vectors stop
# short of the slab's first and last node, where they would read outside the arrays.
_SLAB = """for (long layer = 0; layer < layers; layer++)
for (long line = 0; line < lines; line++) {{
  const long start = layer * plane + line * width, from = start ? 0 : 8;
  const long to = (width - (start + width == count)) / 8 * 8;
  const long head = to <= from ? width : from ? from : 1;
  const long apart = to <= from ? width : head + (to < width ? width - to : 1);
  const long down = wall_below && layer == 0 ? 1 : -1;
  const long up = wall_above && layer == layers - 1 ? -1 : 1;
  {pointers}
  double kept[17][{stores}];
  for (long k = 0; k < apart; k++) {{
    const long i = k < head ? k : width - apart + k;
    const long before = BEFORE(i, width, closed2), after = AFTER(i, width, closed2);
    {keep}
  }}
  for (long first = from; first < to; first += 8) {{
    {prefetches}
    #pragma omp simd
    for (long i = first; i < first + 8; i++) {{ const long before = i - 1, after = i + 1; {body} }}
  }}
  for (long k = 0; k < apart; k++) {{
    const long i = k < head ? k : width - apart + k;
    {restore}
  }}
}}"""
# Nodes ahead at which each row is fetched. A processor follows too few rows by itself.
_LOOK_AHEAD = 128


@dataclass(frozen=True)
class Source:
    """The code, its arguments in order, and the rows that it reads across axis 0."""

    text: str
    arrays: tuple[str, ...]
    scalars: tuple[str, ...]
    rows_needed: dict[str, int]
    ghost_rows: int


class _Printer(C99CodePrinter):
    def __init__(self, settings: dict[str, Any]) -> None:
        super().__init__(settings)
        self._repeated: set[sympy.Basic] = set()
        self._temporaries: dict[sympy.Basic, tuple[str, str]] = {}

    def value(self, formula: sympy.Expr) -> str:
        """With each call that recurs made once. Inlining them all can take a compiler minutes."""
        self._repeated, self._temporaries = _repeated_calls(formula), {}
        code = self.doprint(formula)
        declared = [f"const double {name} = {call};" for name, call in self._temporaries.values()]
        return f"({{ {' '.join(declared)} {code}; }})" if declared else code

    def _print(self, part: Any, **options: Any) -> str:
        if not (isinstance(part, sympy.Function) and part in self._repeated):
            return super()._print(part, **options)
        if part not in self._temporaries:
            call = super()._print(part, **options)
            self._temporaries[part] = f"t{len(self._temporaries)}", call
        return self._temporaries[part][0]

    def _print_Symbol(self, symbol: Any) -> str:
        if not isinstance(symbol, Entry):
            return f"v_{symbol.name}"
        array, row, axis, step = symbol.parts
        if axis == 2:
            return f"v_{array}_{row}_0_at[{'after' if step > 0 else 'before'}]"
        return f"v_{symbol.name}[i]"

    _print_Entry = _print_Constant = _print_Symbol

    def _print_grouped(self, group: Any) -> str:
        return f"({self._print(group.args[0])})"

    def _print_Integer(self, number: Any) -> str:
        return repr(float(number))

    _print_Rational = _print_Zero = _print_Integer

    def _print_Pow(self, power: Any) -> str:
        if not (power.exp.is_Integer and 0 < abs(power.exp) <= 4):
            return super()._print_Pow(power)
        product = "*".join([f"({self._print(power.base)})"] * abs(int(power.exp)))
        return f"({product})" if power.exp > 0 else f"(1.0/({product}))"


def _repeated_calls(formula: sympy.Basic) -> set[sympy.Basic]:
    seen, repeated, pending = set(), set(), [formula]
    while pending:
        part = pending.pop()
        if part in seen and isinstance(part, sympy.Function):
            repeated.add(part)
        elif part.args:
            seen.add(part)
            pending += part.args
    return repeated


@functools.lru_cache(maxsize=512)
def generate(
    stores: tuple[tuple[Entry, Any], ...], sums: tuple[Any, ...], minima: tuple[Any, ...]
) -> Source:
    """Evaluate all formulas at each node, then store, add up or minimise them."""
    formulas = [sympy.sympify(item) for item in (*(value for _, value in stores), *sums, *minima)]
    symbols = sorted(set(dict(stores)).union(*(item.free_symbols for item in formulas)), key=str)
    entries = [symbol for symbol in symbols if isinstance(symbol, Entry)]
    constants = [symbol for symbol in symbols if isinstance(symbol, Constant)]
    scalars = [symbol.name for symbol in symbols if type(symbol) is sympy.Symbol]
    arrays = sorted({e.parts[0] for e in entries} | {c.parts[0] for c in constants})
    crossing = sorted({e.parts[:2] for e in entries if e.parts[2] == 0 and e.parts[3]})

    added = range(len(stores), len(stores) + len(sums))
    minimised = range(added.stop, len(formulas))
    pointers = _pointers(entries, crossing)
    names = [function.__name__ for function in (*FUNCTIONS, *ROUNDED, zero_if_absent)]
    printer = _Printer({"user_functions": {name: name for name in names}})
    values, targets = (list(map(printer.value, items)) for items in (formulas, dict(stores)))
    if any(entry.parts[3] for entry in entries):
        assert len(values) == len(targets), "a loop that reads neighbours can only store"
        loop = _slab_loop(pointers, values, targets)
    else:
        touched = [item.free_symbols.intersection(entries) for item in formulas]
        for rows, (target, _) in zip(touched, stores, strict=False):
            rows.add(target)
        groups = passes(touched, set(dict(stores)))
        loop = _flat_loop(pointers, values, targets, groups, added)
    arguments = [f"double *a_{name} = arrays[{k}];" for k, name in enumerate(arrays)]
    text = [
        _PRELUDE,
        "void run(double **arrays, const double *scalars, const long *sizes,",
        "         double *ghosts, double *totals) { SIZES",
        *arguments,
        *(f"const double v_{name} = scalars[{k}];" for k, name in enumerate(scalars)),
        *(f"const double v_{c.name} = a_{c.parts[0]}[{c.parts[1]}];" for c in constants),
        *(f"long double total{k} = 0;" for k in added),
        *(f"double r{k} = INFINITY;" for k in minimised),
        loop,
        *(f"totals[{k - added.start}] = total{k};" for k in added),
        *(f"totals[{k - added.start}] = r{k};" for k in minimised),
        "}\nvoid pack(double **arrays, const long *sizes, double *faces) { SIZES",
        *arguments,
        *(
            f"memcpy(faces + {side * len(crossing) + k} * plane, "
            f"a_{array} + {row} * stride + {1 - side} * (count - plane), plane * sizeof(double));"
            for side in (0, 1)
            for k, (array, row) in enumerate(crossing)
        ),
        "}",
    ]
    needed = {array: row + 1 for array, row in sorted(entry.parts[:2] for entry in entries)}
    return Source("\n".join(text), tuple(arrays), tuple(scalars), needed, len(crossing))


def _body(values: list[str], targets: list[str], numbers: Sequence[int]) -> list[str]:
    computed = [f"const double e{k} = {values[k]};" for k in numbers]
    return [*computed, *(f"{targets[k]} = e{k};" for k in numbers if k < len(targets))]


def _flat_loop(
    pointers: dict[str, str],
    values: list[str],
    targets: list[str],
    groups: list[list[int]],
    added: range,
) -> str:
    """The values are first those that are stored, then those `added`, then those minimised."""

    def one_pass(numbers: list[int]) -> str:
        body, clauses = _body(values, targets, numbers), []
        for k in numbers:
            if k in added:
                body.append(f"r{k} += e{k};")
                clauses.append(f"reduction(+:r{k})")
            elif k >= added.stop:
                body.append(f"r{k} = e{k} < r{k} ? e{k} : r{k};")
                clauses.append(f"reduction(min:r{k})")
        return _PASS.format(reductions=" ".join(clauses), body="\n".join(body))

    return _FLAT.format(
        pointers=_declared(pointers),
        open_sums=" ".join(f"double r{k} = 0;" for k in added),
        passes="\n".join(map(one_pass, groups)),
        close_sums=" ".join(f"total{k} += r{k};" for k in added),
    )


def _slab_loop(pointers: dict[str, str], values: list[str], targets: list[str]) -> str:
    # Each row is first read in the next layer, if it is read there at all.
    ahead = {name: name.replace("_0_at", "_0_after") for name in pointers if name.endswith("_0_at")}
    leading = [after if after in pointers else here for here, after in ahead.items()]
    return _SLAB.format(
        pointers=_declared(pointers),
        stores=len(targets),
        keep="\n".join(f"kept[k][{k}] = {value};" for k, value in enumerate(values)),
        prefetches="\n".join(
            f"__builtin_prefetch(v_{name} + first + {_LOOK_AHEAD}, 0, 2);" for name in leading
        ),
        body="\n".join(_body(values, targets, range(len(values)))),
        restore=" ".join(f"{target} = kept[k][{k}];" for k, target in enumerate(targets)),
    )


def _declared(pointers: dict[str, str]) -> str:
    return "\n".join(f"double *v_{name} = {address};" for name, address in pointers.items())


def _pointers(entries: list[Entry], crossing: list[tuple[str, int]]) -> dict[str, str]:
    """Where each entry's values for the current line begin."""
    pointers = {}
    for entry in entries:
        array, row, axis, step = entry.parts
        here = f"a_{array} + {row} * stride + start"
        if step == 0 or axis == 2:
            pointers[f"{array}_{row}_0_at"] = here
        elif axis == 1:
            other = f"{'AFTER' if step > 0 else 'BEFORE'}(line, lines, closed1)"
            pointers[entry.name] = f"{here} + ({other} - line) * width"
        else:
            place = crossing.index((array, row))
            below, above = (
                f"ghosts ? ghosts + {ghost} * plane + line * width : 0"
                for ghost in (place, len(crossing) + place)
            )
            way = "up" if step > 0 else "down"
            pointers[entry.name] = f"across({here}, {way}, layer, layers, plane, {below}, {above})"
    return pointers
