"""C source for a loop over the nodes.

The nodes form a (layers, lines, width) slab: axes 0, 1 and 2. Axes 1 and 2 wrap around. Axis 0
continues into `ghosts`, or wraps if that is NULL. A loop that reads no neighbours is flat.
"""

import functools
from dataclasses import dataclass
from typing import Any

import sympy
from sympy.printing.c import C99CodePrinter

from spimex_fem.kernels.symbols import Constant, Entry

_PRELUDE = """#include <math.h>
#include <string.h>
static inline double larger(double a, double b) { return a < b ? b : a; }
static inline double above(double a, double b) { return a > b ? 1.0 : 0.0; }
#define SIZES const long stride = sizes[0], count = sizes[1], \\
    layers = sizes[2], lines = sizes[3], width = sizes[4], plane = lines * width;
"""
# Sums are taken in short runs and added in extended precision, so that mass does not drift.
_FLAT = """for (long start = 0; start < count; start += 1024) {{
  const long width = count - start < 1024 ? count - start : 1024;
  {open}
  #pragma omp simd {reductions}
  for (long i = 0; i < width; i++) {{ {body} }}
  {close}
}}"""
_SLAB = """for (long layer = 0; layer < layers; layer++)
for (long line = 0; line < lines; line++) {{
  const long start = layer * plane + line * width;
  {open}
  {{ const long i = 0, before = width - 1, after = width > 1; {body} }}
  #pragma omp simd {reductions}
  for (long i = 1; i < width - 1; i++) {{ const long before = i - 1, after = i + 1; {body} }}
  if (width > 1) {{ const long i = width - 1, before = i - 1, after = 0; {body} }}
  {close}
}}"""


@dataclass(frozen=True)
class Source:
    """The code, its arguments in order, and the rows that it reads across axis 0."""

    text: str
    arrays: tuple[str, ...]
    scalars: tuple[str, ...]
    rows_needed: dict[str, int]
    ghost_rows: int


class _Printer(C99CodePrinter):
    def _print_Symbol(self, symbol: Any) -> str:
        if not isinstance(symbol, Entry):
            return f"v_{symbol.name}"
        array, row, axis, step = symbol.parts
        if axis == 2:
            return f"v_{array}_{row}_0_at[{'after' if step > 0 else 'before'}]"
        return f"v_{symbol.name}[i]"

    _print_Entry = _print_Constant = _print_Symbol

    def _print_Integer(self, number: Any) -> str:
        return repr(float(number))

    _print_Rational = _print_Zero = _print_Integer

    def _print_Pow(self, power: Any) -> str:
        if not (power.exp.is_Integer and 0 < abs(power.exp) <= 4):
            return super()._print_Pow(power)
        product = "*".join([f"({self._print(power.base)})"] * abs(int(power.exp)))
        return f"({product})" if power.exp > 0 else f"(1.0/({product}))"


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

    printer = _Printer({"user_functions": {"larger": "larger", "above": "above"}})
    body = [f"const double e{k} = {printer.doprint(item)};" for k, item in enumerate(formulas)]
    body += [f"{printer.doprint(target)} = e{k};" for k, (target, _) in enumerate(stores)]
    added = range(len(stores), len(stores) + len(sums))
    minimised = range(added.stop, len(formulas))
    body += [f"r{k} += e{k};" for k in added]
    body += [f"r{k} = e{k} < r{k} ? e{k} : r{k};" for k in minimised]
    loop = (_SLAB if any(entry.parts[3] for entry in entries) else _FLAT).format(
        open="\n".join([*_pointers(entries, crossing), *(f"double r{k} = 0;" for k in added)]),
        reductions=" ".join(
            [*(f"reduction(+:r{k})" for k in added), *(f"reduction(min:r{k})" for k in minimised)]
        ),
        body="\n".join(body),
        close=" ".join(f"total{k} += r{k};" for k in added),
    )
    arguments = [f"double *a_{name} = arrays[{k}];" for k, name in enumerate(arrays)]
    text = [
        _PRELUDE,
        "void run(double **arrays, const double *scalars, const long *sizes,",
        "         const double *ghosts, double *totals) { SIZES",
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
            f"a_{array} + {row} * stride + {side} * (count - plane), plane * sizeof(double));"
            for side in (0, 1)
            for k, (array, row) in enumerate(crossing)
        ),
        "}",
    ]
    needed = {array: row + 1 for array, row in sorted(entry.parts[:2] for entry in entries)}
    return Source("\n".join(text), tuple(arrays), tuple(scalars), needed, len(crossing))


def _pointers(entries: list[Entry], crossing: list[tuple[str, int]]) -> list[str]:
    """Where each entry's values for the current line begin."""
    pointers = {}
    for entry in entries:
        array, row, axis, step = entry.parts
        here = f"a_{array} + {row} * stride + start"
        if step == 0 or axis == 2:
            pointers[f"{array}_{row}_0_at"] = here
        elif axis == 1:
            pointers[entry.name] = f"{here} + ((line + lines + {step}) % lines - line) * width"
        else:
            ghost = (step > 0) * len(crossing) + crossing.index((array, row))
            pointers[entry.name] = (
                f"layer != {'layers - 1' if step > 0 else 0} ? {here} + {step} * plane : "
                f"ghosts ? ghosts + {ghost} * plane + line * width : "
                f"{here} - {step} * (count - plane)"
            )
    return [f"double *v_{name} = {address};" for name, address in pointers.items()]
