"""Numbers written as text, with a decimal point or comma. What is ambiguous is refused."""

import math
import re
from collections.abc import Iterable

from spimex_fem.base.errors import InputError

# How publishers write that a value is unknown or withheld. Brackets around a word are ignored.
_MISSING = re.compile(
    r"[\[(<]?(|na|n/a|n\.a\.|n/d|#n/a|#na|#nv|#(div/0|value|ref|num)!|nat|nan|null|\\n|none|nil|unknown|unk|missing|blank"
    r"|redacted|withheld|suppressed|confidential|restricted|masked|hidden|private|removed"
    r"|undisclosed|unavailable|undefined|no (data|location|value)"
    r"|not (available|applicable|disclosed|provided|recorded|reported|known|geocoded)"
    r"|n|x+|[-–—.?*…:]+)[\])>]?"
)
_TIDY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "’": "'", "°": None})
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SWAP_MARKS = str.maketrans(".,", ",.")


def is_missing(text: str) -> bool:
    return bool(
        _MISSING.fullmatch(re.sub(r"(?<=\w\w)\.$", "", text.strip().lower()).replace("_", " "))
    )


def parse(text: str, mark: str = ".") -> float:
    """The number, written with this decimal mark, or NaN where it is marked as missing."""
    tidy = text.translate(_TIDY).strip().removeprefix("'")
    if is_missing(tidy):
        return math.nan
    if mark == ",":
        tidy = tidy.translate(_SWAP_MARKS)
    if not _PLAIN.fullmatch(tidy) and _GROUPED.fullmatch(tidy):
        tidy = re.sub("[, ']", "", tidy)
    if not _PLAIN.fullmatch(tidy) or not math.isfinite(number := float(tidy)):
        raise InputError(
            f"{text.strip()[:40]!r} is not a number like 12{mark}5. Correct it, leave it empty, "
            "or list it under missing."
        )
    return number


def decimal_mark(texts: Iterable[str], default: str | None) -> str:
    """The mark of the first number that can be read in one way only, or else `default`."""
    doubtful = None
    for text in texts:
        tidy = text.translate(_TIDY).strip()
        if _EITHER_WAY.fullmatch(tidy):
            doubtful = doubtful or tidy
        elif len(marks := [mark for mark in ".," if _can_parse(tidy, mark)]) == 1:
            return marks[0]
    if doubtful and not (default and default in doubtful):
        raise InputError(
            f"in {doubtful!r} the mark could separate decimals or thousands. "
            "Save the numbers with decimal points and without separators of thousands."
        )
    return default or "."


def mark_of_counts(texts: list[str], default: str | None, *, are_whole: bool) -> str | None:
    """The decimal mark of counts like 400 and 1,143. None if they may have decimals."""
    marked = [text for text in texts if re.search(r"\d[.,]\d", text)]
    grouping = {mark for mark in ".," for text in marked if mark in text}
    if len(grouping) != 1 or not all(map(_EITHER_WAY.fullmatch, marked)):
        return None
    decimal = grouping.pop().translate(_SWAP_MARKS)
    # Rates with three decimals would have them in every cell.
    has_small = any(re.fullmatch(r"[1-9]\d{0,2}", text) for text in texts)
    is_padded = all(text.endswith(f"{default}000") for text in marked)
    if decimal == default:
        return decimal if are_whole or has_small else None
    return decimal if are_whole and has_small and not is_padded else None


def _can_parse(text: str, mark: str) -> bool:
    try:
        parse(text, mark)
    except InputError:
        return False
    return True
