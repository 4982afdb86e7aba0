"""Read what the user names: a file, an archive, a folder, a pattern or a list, of any format."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from spimex_fem.base.errors import InputError, about, unknown
from spimex_fem.geo.file_names import matching
from spimex_fem.geo.input_keys import Files
from spimex_fem.geo.reading import local_files, map_files, parquet
from spimex_fem.geo.reading.features import Features, united
from spimex_fem.geo.reading.local_files import Dataset
from spimex_fem.geo.reading.table_shapes import ShapeColumns, find_shape_columns
from spimex_fem.geo.reading.wanted import Offer, Wanted
from spimex_fem.geo.tables.table import Table, concatenate, free_text, some
from spimex_fem.geo.tables.text_files import Layout, find_layout, read_text_table

type _Offers[T] = Callable[[Dataset, Wanted, Path], Sequence[Offer[T]]]

# Where portals and spreadsheets cut a table off, without saying so.
_ROW_LIMITS = (1000, 2000, 50_000, 65_535, 1_048_575)


def read_features(files: Files, wanted: Wanted, notes: list[str]) -> Features:
    """The shapes of map files, or of tables that have coordinates."""
    parts = list(_read(files, wanted, _shape_offers, notes))
    free_text()
    features = united(parts)
    notes += features.table.notes
    _require_rows(features.table)
    seen: dict[bytes, str] = {}
    for part in parts if len(parts) > 1 else ():
        name, xy = part.table.origins[0].name, part.coordinates()[0]
        content = np.array([len(xy), *np.nansum(xy, axis=0)]).tobytes()
        if len(xy) and content in seen and not wanted.unite:
            notes.append(f"warning: {name} has the same positions as {seen[content]}")
        seen[content] = name
    if len(parts) == 1 and len(features) in _ROW_LIMITS:
        notes.append(f"it has exactly {len(features):,} rows, where downloads are often cut off")
    return features


def read_table(
    files: Files,
    columns: Sequence[str],
    notes: list[str],
    *,
    optional: Sequence[str] = (),
    layer: str | None = None,
    every_column: bool = False,
    fingerprints: bool = False,
) -> Table:
    """These `columns` of any table, and those of `optional` that it has. Shapes are ignored."""
    wanted = Wanted(layer, columns, optional, every_column, fingerprints=fingerprints)
    table = concatenate(list(_read(files, wanted, _table_offers, notes)))
    notes += table.notes
    _require_rows(table)
    return table


def _require_rows(table: Table) -> None:
    if not len(table):
        raise InputError(": ".join(["the table has a header but no rows", *table.notes]) + ".")
    shares = [origin.share for origin in table.origins if origin.share < 1]
    is_short = bool(shares) and round(sum(shares), 9) < 1
    if is_short or all(origin.has_next_page for origin in table.origins):
        sign = "exceededTransferLimit, or links to a next page"
        sign = f"that they are {sum(shares):.2%} of those that matched" if is_short else sign
        raise InputError(
            f"the server sent only the first {len(table):,} features: the file says {sign}. "
            "Download the whole data set, or all its pages, and name them together in a list or "
            "by a pattern."
        )


def _read[T](files: Files, wanted: Wanted, offers_of: _Offers[T], notes: list[str]) -> Iterator[T]:
    paths = matching(files)
    if len(paths) > 1:
        notes.append(f"read {len(paths):,} files: {some([path.name for path in paths], 3)}")
    for path in paths:
        with tempfile.TemporaryDirectory() as scratch, _about(path.name, len(paths)):
            datasets = local_files.datasets(path, Path(scratch))
            offers = _gather(datasets, wanted, offers_of, Path(scratch), notes)
            for offer in _choose(offers, wanted, notes):
                with _about(offer.name, len(datasets)):
                    yield offer.read()


def _about(name: str, among: int) -> AbstractContextManager[None]:
    return about(name) if among > 1 else nullcontext()


def _gather[T](
    datasets: list[Dataset], wanted: Wanted, offers_of: _Offers[T], scratch: Path, notes: list[str]
) -> list[Offer[T]]:
    """Among several files, one of another kind, such as a table's metadata, is passed over."""
    offers: list[Offer[T]] = []
    refusals: dict[Dataset, InputError] = {}
    for number, dataset in enumerate(datasets):
        try:
            for offer in offers_of(dataset, wanted, scratch):
                is_taken = offer.label in (other.label for other in offers)
                offers.append(replace(offer, label=offer.label + f"-{number + 1}" * is_taken))
        except InputError as error:
            is_named = wanted.layer is not None and wanted.names(dataset.label, dataset.name)
            may_be_metadata = dataset.kind != "map" or dataset.path.suffix.lower() == ".json"
            if len(datasets) == 1 or is_named or not may_be_metadata:
                with _about(dataset.name, len(datasets)):
                    raise
            refusals[dataset] = error
    if not offers:
        largest = max(refusals, key=lambda dataset: dataset.path.stat().st_size)
        raise InputError(f"{largest.name}: {refusals[largest]}")
    if refusals and wanted.layer is None:
        first = next(iter(refusals))
        reason = str(refusals[first]).partition(". ")[0].rstrip(".")
        notes.append(f"passed over {some([d.name for d in refusals])} ({reason})")
    return offers


def _choose[T](offers: list[Offer[T]], wanted: Wanted, notes: list[str]) -> list[Offer[T]]:
    chosen = [offer for offer in offers if wanted.names(offer.label, offer.name)]
    if not chosen:
        raise unknown("layer", wanted.layer, [offer.label for offer in offers])
    chosen = [offer for offer in chosen if offer.dimension >= 0] or chosen
    if wanted.layer is None:
        chosen = [offer for offer in chosen if wanted.is_in(offer.header)] or chosen
        chosen = [offer for offer in chosen if offer.dimension == wanted.dimension] or chosen
        if len({offer.family for offer in chosen}) > 1 and not wanted.unite:
            labels = [offer.label for offer in chosen]
            raise InputError(
                f"the file holds several layers: [{some(labels, 12)}]. Choose one with layer, "
                'or several with a pattern, like layer = "*".'
            )
    if len(offers) > 1:
        others = [offer.label for offer in offers if offer not in chosen and offer.dimension >= 0]
        notes.append(
            f"read {some([offer.label for offer in chosen])} of its {len(offers)} layers"
            + f", and not {some(others)}" * bool(others)
        )
    return chosen


def _shape_offers(dataset: Dataset, wanted: Wanted, scratch: Path) -> Sequence[Offer[Features]]:
    if dataset.kind == "raster":
        raise InputError(
            'this is a raster, which only a layer can read. There, give raster = "count" if its '
            'cells hold counts, such as people, or else raster = "value".'
        )
    if dataset.kind == "parquet":
        return [parquet.shape_offer(dataset, wanted)]
    if dataset.kind == "map":
        if wanted.axes:
            raise InputError("x and y name columns of a table, and this is a map file.")
        return map_files.shape_offers(dataset, wanted, scratch)

    def shape_columns(header: list[str], rows: list[list[str]]) -> ShapeColumns | None:
        return find_shape_columns(header, rows, wanted)

    layout = find_layout(dataset.path, lambda *rows: bool(shape_columns(*rows)))
    found = ShapeColumns.required(
        shape_columns(layout.header, layout.sample), layout.header, wanted
    )

    def read() -> Features:
        places = list(dict.fromkeys([*found.places, *wanted.places(layout.header)]))
        return found.features(_text_table(dataset, layout, places, wanted), wanted)

    family = frozenset(name.casefold() for name in layout.header)
    return [Offer(dataset.label, dataset.name, layout.header, found.dimension, family, read)]


def _table_offers(dataset: Dataset, wanted: Wanted, scratch: Path) -> Sequence[Offer[Table]]:
    if dataset.kind == "raster":
        raise InputError("this is a raster, and not a table.")
    if dataset.kind == "parquet":
        return [parquet.table_offer(dataset, wanted)]
    if dataset.kind == "map":
        return map_files.table_offers(dataset, wanted, scratch)
    layout = find_layout(dataset.path, lambda header, _: wanted.is_in(header))
    places = wanted.places(layout.header)
    family = frozenset(name.casefold() for name in layout.header)

    def read() -> Table:
        return _text_table(dataset, layout, places, wanted)

    return [Offer(dataset.label, dataset.name, layout.header, 0, family, read)]


def _text_table(dataset: Dataset, layout: Layout, places: list[int], wanted: Wanted) -> Table:
    prints = wanted.fingerprints
    table = read_text_table(dataset.path, layout, places, dataset.name, fingerprints=prints)
    origin = replace(table.origins[0], counts_from_1904=dataset.counts_from_1904)
    return replace(table, origins=(origin,))
