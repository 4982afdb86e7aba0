"""The sheets of an Excel or OpenDocument workbook, as CSV files for the one reader of tables."""

import csv
import datetime
import re
import zipfile
from pathlib import Path

import python_calamine

from spimex_fem.base.errors import InputError


def write_sheets(workbook: Path, folder: Path) -> dict[str, Path]:
    """A file for each visible sheet, by its name. A line's number is that of its row."""
    folder.mkdir()
    files = {}
    try:
        with workbook.open("rb") as stream:
            book = python_calamine.CalamineWorkbook.from_filelike(stream)
        for number, sheet in enumerate(book.sheets_metadata):
            is_table = sheet.typ == python_calamine.SheetTypeEnum.WorkSheet
            if not is_table or sheet.visible != python_calamine.SheetVisibleEnum.Visible:
                continue
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            files[sheet.name] = folder / f"{number}.csv"
            with files[sheet.name].open("w", encoding="utf-8", newline="") as target:
                csv.writer(target).writerows(map(_cell, row) for row in rows)
    except python_calamine.CalamineError as error:
        raise InputError(
            f"cannot read the workbook ({error}). Save it again, without a password, or as CSV."
        ) from None
    return files


def counts_from_1904(workbook: Path) -> bool:
    """Whether the days that it holds as plain numbers do, as in Excel for older Macs."""
    settings = zipfile.is_zipfile(workbook) and zipfile.Path(workbook, "xl/workbook.xml")
    if not (settings and settings.exists()):
        return False
    return bool(re.search(rb'date1904="(1|true)"', settings.read_bytes()))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return " ".join(str(value).splitlines())
