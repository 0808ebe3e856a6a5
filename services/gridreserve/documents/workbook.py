"""A statement as an Excel workbook."""

from collections.abc import Sequence
from datetime import datetime, time
from io import BytesIO
from typing import Any

from xlsxwriter import Workbook

from gridreserve.documents import sheets
from gridreserve.documents.pack import Pack, month_name
from gridreserve.documents.sheets import Sheet

MAX_SHEET_ROWS = 1_000_000  # Excel stops a little after this; the rest go on a further sheet

_HEADING = {"bold": True, "font_color": "white", "bg_color": "#16324f"}
_TOTAL = {"bold": True, "top": 1}
_MEASURED_ROWS = 200
_WIDEST = 70


def statement_xlsx(pack: Pack) -> bytes:
    statement, file = pack.statement, BytesIO()
    with Workbook(file, {"constant_memory": True, "use_zip64": True}) as book:
        title = f"Slow Reserve statement, {month_name(statement.month)}"
        book.set_properties({"title": title, "created": datetime.combine(statement.dates.statement, time())})
        _write_summary(book, pack, title)
        for sheet in (
            sheets.units_sheet(statement),
            sheets.defaults_sheet(pack.lines),
            sheets.adjustments_sheet(statement),
            sheets.absvd_sheet(pack.absvd),
            sheets.windows_sheet(pack.lines),
        ):
            for part, first in enumerate(range(0, max(1, len(sheet.rows)), MAX_SHEET_ROWS), start=1):
                name = sheet.title if part == 1 else f"{sheet.title} {part}"
                _write_sheet(book, Sheet(name, sheet.headings, sheet.rows[first : first + MAX_SHEET_ROWS]))
    return file.getvalue()


def _write_summary(book: Any, pack: Pack, title: str) -> None:
    statement, page = pack.statement, book.add_worksheet("Summary")
    page.hide_gridlines(2)
    page.set_column(0, 1, 28)
    page.write_string(0, 0, title, book.add_format({"bold": True, "font_size": 16}))
    page.write_string(1, 0, pack.caution, book.add_format({"font_color": "#9a3412"}))
    for row, (label, text) in enumerate([("Provider", statement.provider), ("Reference", pack.reference)], 2):
        page.write_string(row, 0, label)
        _write_text(page, row, 1, text, book.add_format({"align": "right"}))
    for row, (label, pence) in enumerate(sheets.summary(statement), start=5):
        style = _TOTAL if label in ("Net", "Total") else {}
        page.write_string(row, 0, label, book.add_format(style))
        page.write_number(row, 1, pence / 100, book.add_format({**style, "num_format": "£#,##0.00"}))
    for row, (label, day) in enumerate(sheets.key_dates(statement), start=12):
        page.write_string(row, 0, label)
        page.write_datetime(row, 1, day, book.add_format({"num_format": "d mmmm yyyy"}))
    page.write_string(17, 0, pack.provenance)


def _write_sheet(book: Any, sheet: Sheet) -> None:
    page = book.add_worksheet(sheet.title)
    page.freeze_panes(1, 0)
    page.autofilter(0, 0, len(sheet.rows), len(sheet.headings) - 1)
    for column, heading in enumerate(sheet.headings):
        widths = (len(str(row[column] or "")) + 2 for row in sheet.rows[:_MEASURED_ROWS])
        page.set_column(column, column, min(_WIDEST, max([len(heading.title) + 4, *widths])))
        page.write_string(0, column, heading.title, book.add_format(_HEADING))
    numbers = [{"num_format": _number_format(heading.places)} for heading in sheet.headings]
    plain = [book.add_format(number) for number in numbers]
    for index, row in enumerate(sheet.rows, start=1):
        _write_row(page, index, sheet, row, plain)
    # A row is left empty so that sorting and filtering leave the totals alone.
    bold = [book.add_format(number | _TOTAL) for number in numbers]
    _write_row(page, len(sheet.rows) + 2, sheet, sheet.totals(), bold)


def _number_format(places: int | None) -> str:
    if places is None:
        return "@"
    return "General" if places in (0, 6) else "#,##0." + "0" * places


def _write_row(page: Any, index: int, sheet: Sheet, row: Sequence[Any], styles: Sequence[Any]) -> None:
    for column, (heading, cell, style) in enumerate(zip(sheet.headings, row, styles, strict=True)):
        if cell is None or cell == "":
            continue
        if heading.places is None:
            _write_text(page, index, column, cell, style)
        else:
            page.write_number(index, column, cell / 10**heading.places, style)


def _write_text(page: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup and write it unescaped.
        page.write_rich_string(row, column, text[:1], text[1:2], text[2:], style)
    else:
        page.write_string(row, column, text, style)
