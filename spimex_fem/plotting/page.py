"""A self-contained HTML page of text, tables and pictures."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from spimex_fem.output.targets import save
from spimex_fem.plotting.figures import encoded

# Smaller than this, a picture's labels cannot be read, so it scrolls sideways instead.
_LEAST_SCALE = 0.6
_PNG = b"\x89PNG"
_LONGEST_UNBROKEN = 16  # Characters in a cell.


def asset(name: str) -> str:
    """The text of a style sheet, script or template that comes with the package."""
    return (Path(__file__).with_name("assets") / name).read_text("utf-8")


def table_cell(value: object, shade: float = 0) -> str:
    """A cell with a background whose depth is `shade`, from 0 to 1."""
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    wraps = " class=words" * (len(text) > _LONGEST_UNBROKEN)
    style = f' style="background:rgb(35 96 158/{0.45 * shade:.2f})"' * bool(shade > 0.01)
    return f"<td{wraps}{style}>{escape(text)}</td>"


class Page:
    """Parts are shown in the order in which they are added. All text is shown as it is given."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str, *, verbatim: bool = False) -> None:
        """A paragraph, or with `verbatim` a block that keeps its lines and spaces."""
        tag = "pre" if verbatim else "p"
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[object]], marked: Sequence[int] = ()
    ) -> None:
        """Floats get six digits. The rows whose numbers are `marked` stand out."""
        self._table(
            header,
            [
                f"<tr{' class=marked' * (number in marked)}>{''.join(map(table_cell, row))}</tr>"
                for number, row in enumerate(rows)
            ],
        )

    def _table(self, header: Sequence[str], rows: Sequence[str], kind: str = "") -> None:
        titles, body = (
            "".join(f"<th>{escape(str(title))}</th>" for title in header),
            "\n".join(rows),
        )
        self._parts.append(
            f'<div class="wide {kind}" tabindex=0><table><tr>{titles}</tr>\n{body}</table></div>'
        )

    def figure(self, figure: Figure | Path, caption: str) -> None:
        """A Matplotlib figure, or a PNG file."""
        content = encoded(figure) if isinstance(figure, Figure) else Path(figure).read_bytes()
        self._pictures([content], [self._width(figure, content)], caption)

    @staticmethod
    def _width(figure: Figure | Path, content: bytes) -> float:
        """In pixels, of which a figure's text is made for 100 an inch."""
        if isinstance(figure, Figure):
            return 100 * figure.get_figwidth()
        return int.from_bytes(content[16:20]) if content.startswith(_PNG) else 0

    def _pictures(self, contents: Sequence[bytes], widths: Sequence[float], caption: str) -> None:
        """Several stand side by side as far as there is room."""
        pictures = "".join(
            f'<img src="data:image/{"png" if content.startswith(_PNG) else "jpeg"};base64,'
            f'{base64.b64encode(content).decode()}" alt="{escape(caption)}" '
            f'style="--least:{_LEAST_SCALE * width:.0f}px">'
            for content, width in zip(contents, widths, strict=True)
        )
        self._parts.append(
            f'<figure><div class="wide{" panels" * (len(contents) > 1)}">{pictures}</div>'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def _body(self) -> list[str]:
        return self._parts

    def save(self, path: str | Path) -> None:
        head = (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{asset('page.css')}</style></head>"
        )
        lines = [head, f"<body><h1>{self._title}</h1>", *self._body(), "</body></html>\n"]
        save(Path(path), "\n".join(lines))
