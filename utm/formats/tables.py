"""CSV, TSV and xlsx, with whatever stands above the header."""

import csv
import datetime
import io
import math
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from utm.errors import InputError, Warn, suggest
from utm.formats import limits
from utm.formats.text import column_key, read_text, trimmed

WORKBOOKS = (".xlsx", ".xlsm")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DEGREES = re.compile(
    r"([NSEW]?)\s*(-?\d+(?:\.\d+)?)\s*(?:[°º:]\s*(?:(\d+(?:\.\d+)?)\s*(?:['\u2032\u2019:]\s*"
    r"(?:(\d+(?:\.\d+)?)\s*(?:\"|''|\u2033|\u201d)?)?)?)?)?\s*([NSEW]?)",
    re.ASCII,
)
_TITLE_ROWS, _WIDEST = 30, 2000
Line = tuple[int, list[str]]
# How well some cells, as `column_key`s, would do as the header. Zero for not at all.
Judge = Callable[[list[str]], int]


@dataclass(frozen=True)
class Table:
    """Trimmed cells by `column_key`, for each line that starts a row. A workbook has no `separator`."""

    path: Path
    columns: list[str]
    rows: dict[int, dict[str, str]]
    separator: str
    title: str = ""

    def place(self, line: int) -> str:
        return f"{self.path}, {'line' if self.separator else 'row'} {line}"

    def number(self, line: int, column: str, meaning: str, *, may_group: bool = False) -> float:
        """With `may_group`, values are large enough for 1.234 to mean a thousand or so where commas are decimal."""
        cell = self.rows[line][column]
        text = cell.replace("\N{MINUS SIGN}", "-")
        doubtful = may_group and _GROUPED.fullmatch(text) and ("," in text or self.separator == ";")
        text = text.replace(",", ".")
        if doubtful or not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise InputError(
                f"{self.place(line)}: {column} is {cell[:60]!r}. "
                f"Give {meaning}, as a plain number without a thousands separator."
            )
        return float(text)

    def degrees(self, line: int, column: str, axis: str) -> float:
        """`axis` is "lon" or "lat"."""
        cell, limit = self.rows[line][column], 90 if axis == "lat" else 180
        value = None if _NUMBER.fullmatch(cell) else angle(cell, "NS" if axis == "lat" else "EW")
        value = self.number(line, column, "decimal degrees") if value is None else value
        if abs(value) > limit:
            raise InputError(
                f"{self.place(line)}: {column} is {value:g}, beyond {limit}. "
                "Give degrees in WGS 84, and check that longitude and latitude are not swapped."
            )
        return value


def angle(text: str, sides: str) -> float | None:
    """Degrees, perhaps with minutes, seconds and one of two hemispheres.

    >>> angle("48°12'36\\" S", "NS"), angle("016:30 E", "EW"), angle("16 N", "EW")
    (-48.21, 16.5, None)
    """
    match = _DEGREES.fullmatch(text.upper().replace(",", ".").strip())
    if not match:
        return None
    side, minutes, seconds = match[1] + match[5], float(match[3] or 0), float(match[4] or 0)
    if side not in ("", *sides) or max(minutes, seconds) > 60 or (side and match[2][0] == "-"):
        return None
    size = round(abs(float(match[2])) + minutes / 60 + seconds / 3600, 10)
    return -size if side == sides[1] or match[2][0] == "-" else size


def read_table(
    path: Path,
    judge: Judge,
    warn: Warn,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    most_rows: int = limits.FEATURES,
    headerless: Callable[[list[str]], list[str] | None] = lambda cells: None,
) -> Table:
    """The header is the best of the first rows. `headerless` names the columns of a known list that has none."""
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path}: this kind of spreadsheet is not read. Save it as xlsx or CSV.")
    if path.suffix.lower() in WORKBOOKS:
        separator, lines = "", _sheet_lines(path, judge, sheet, most_rows)
    else:
        separator, lines = _text_lines(path, read_text(path, warn, encoding), judge, most_rows)
    if not lines:
        raise InputError(f"{path}: the file is empty. Give a row of column names, then the data.")
    columns, start = headerless(lines[0][1]), 0
    if columns is None:
        start = 1 + _header(lines, judge)[1]
        columns = [column_key(name) for name in lines[start - 1][1]]
    table = Table(path, columns, {}, separator, " ".join(" ".join(cells) for _, cells in lines[: max(start - 1, 0)]))
    if twice := [name for name in columns[:_WIDEST] if name and columns.count(name) > 1]:
        raise InputError(f"{table.place(lines[start - 1][0])}: the column {twice[0]!r} appears twice. Remove one.")
    for line, cells in lines[start:]:
        if any(cells[len(columns) :]):
            raise InputError(
                f"{table.place(line)}: {len(cells)} cells under {len(columns)} column names. Name every column"
                + (f", and quote a cell that contains {separator!r}." if separator else ".")
            )
        if not start or cells != lines[start - 1][1]:  # lists that were joined repeat their header
            table.rows[line] = dict(zip(columns, cells + [""] * len(columns), strict=False))
    return table


def _header(lines: list[Line], judge: Judge) -> tuple[int, int]:
    """The best score among the first lines, and whose it is."""
    scores = [judge([column_key(cell) for cell in cells]) for _, cells in lines[:_TITLE_ROWS]] or [0]
    return max(scores), scores.index(max(scores))


def _text_lines(path: Path, text: str, judge: Judge, most_rows: int) -> tuple[str, list[Line]]:
    limits.require_count(path, text.count("\n") - text.count("\n\n") - _TITLE_ROWS, most_rows, "rows")
    csv.field_size_limit(limits.TEXT_BYTES)  # a polygon in WKT is one long cell

    def split(separator: str, strict: bool) -> Iterator[Line]:
        reader, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict), 1
        try:
            for row in reader:
                limits.require_count(f"{path}, line {line}", len(row), _WIDEST * 10, "columns")
                if any(cells := [trimmed(cell) for cell in row]):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{path}, line {line}: {error}. Check the quotation marks.") from error

    def merit(separator: str) -> tuple[int, int]:
        first = list(islice(split(separator, False), _TITLE_ROWS))
        return _header(first, judge)[0], len(first[0][1]) if first else 0

    if declared := re.match(r'"?sep=([^\n"\w ])"?\n', text, re.IGNORECASE):  # a spreadsheet's hint
        text = text[declared.end() - 1 :]
    separator = declared[1] if declared else max(",;\t|", key=merit)
    return separator, list(split(separator, True))


def _sheet_lines(path: Path, judge: Judge, name: str | None, most_rows: int) -> list[Line]:
    with limits.opened_archive(path, limits.TEXT_BYTES):
        sheets = _read_workbook(path, most_rows, values=True)
    if name is not None and name not in sheets:
        raise InputError(f"{path}: there is no sheet {name!r}. {suggest(name, sheets)}")
    scores = {each: _header(lines, judge)[0] for each, lines in sheets.items() if lines and name in (None, each)}
    best = [each for each, score in scores.items() if score >= max(0.8 * max(scores.values()), 1)] or list(scores)[:1]
    if len(best) > 1:
        raise InputError(f"{path}: the sheets {', '.join(map(repr, best))} all hold such a table. Set the sheet key.")
    lines = sheets[best[0]] if best else []
    computed = dict(lines)
    for row, cells in _read_workbook(path, most_rows, values=False)[best[0]] if best else ():
        known = computed.get(row, []) + [""] * len(cells)
        if any(cell.startswith("=") and '""' not in cell and not known[k] for k, cell in enumerate(cells)):
            raise InputError(f"{path}, row {row}: a formula has no stored result. Open the workbook and save it again.")
    return lines


def _read_workbook(path: Path, most_rows: int, values: bool) -> dict[str, list[Line]]:
    import openpyxl

    sheets: dict[str, list[Line]] = {}
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False).worksheets:
                sheet.reset_dimensions()  # some writers state too few rows
                lines = sheets[sheet.title] = []
                for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
                    limits.require_count(path, number - _TITLE_ROWS, max(most_rows, 2**20), "rows")
                    if any(cells := [_as_text(cell) for cell in row]):
                        lines.append((number, cells))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in any number of ways
        raise InputError(f"{path}: the workbook cannot be read ({error!r}). Save it again as xlsx or CSV.") from error
    return sheets


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return "" if cell is None else trimmed(str(cell))
