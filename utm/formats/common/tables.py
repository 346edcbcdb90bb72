"""Tables from CSV, TSV and xlsx files, whatever stands above the header, and the numbers in their cells."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from utm.errors import InputError, Warn
from utm.formats.common import limits
from utm.formats.common.rows import HeaderScore, header_scores, sheet_rows, text_rows
from utm.formats.common.text import column_key, read_text

WORKBOOKS = (".xlsx", ".xlsm")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ANGLE = re.compile(
    r"(?P<before>[NSEW]?)\s*(?P<degrees>-?\d+(?:\.\d+)?)\s*"
    r"(?:[°º:]\s*(?:(?P<minutes>\d+(?:\.\d+)?)\s*"
    r"(?:['\u2032\u2019:]\s*(?:(?P<seconds>\d+(?:\.\d+)?)\s*(?:\"|''|\u2033|\u201d)?)?)?)?)?"
    r"\s*(?P<after>[NSEW]?)",
    re.ASCII,
)
# In "40 30 00.5N" or "40-30-00.5N", what stands before the minutes and the seconds.
_SPACED = re.compile(r"(?<=\d)[ -](?=\d\d(?!\d).*[NSEW]$)")
# Only so many columns are searched for a repeated name.
_COMPARED_COLUMNS = 2000


@dataclass(frozen=True)
class Table:
    """A table of trimmed cells.

    `rows` maps the line that each row starts on to its cells by `column_key`. `title` is the text above the header.
    A workbook has no `separator`.
    """

    path: Path
    columns: list[str]
    rows: dict[int, dict[str, str]]
    separator: str
    title: str = ""

    def place(self, line: int) -> str:
        """The file and a line of it, for a message."""
        return f"{self.path}, {'line' if self.separator else 'row'} {line}"

    def number(self, line: int, column: str, meaning: str, *, may_group: bool = False) -> float:
        """A cell as a number. `meaning` says in the error what was wanted.

        With `may_group`, values are large enough for 1.234 to mean a thousand or so, where commas are decimal.
        """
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
        """A cell as a longitude or a latitude, for an `axis` of "lon" or "lat"."""
        cell = self.rows[line][column]
        value = None if _NUMBER.fullmatch(cell) else angle(cell, "NS" if axis == "lat" else "EW")
        if value is None:
            value = self.number(line, column, "decimal degrees")
        limit = 90 if axis == "lat" else 180
        if abs(value) > limit:
            raise InputError(
                f"{self.place(line)}: {column} is {value:g}, beyond {limit}. "
                "Give degrees in WGS 84, and check that longitude and latitude are not swapped."
            )
        return value


def angle(text: str, sides: str) -> float | None:
    """Degrees, perhaps with minutes, seconds and one of two hemispheres, or None if the text is not that.

    >>> angle("48°12'36\\" S", "NS"), angle("016:30 E", "EW"), angle("16 N", "EW")
    (-48.21, 16.5, None)
    """
    match = _ANGLE.fullmatch(_SPACED.sub(":", text.upper().replace(",", ".").strip(), count=2))
    if not match:
        return None
    positive_side, negative_side = list(sides)
    side = match["before"] + match["after"]
    minutes = float(match["minutes"] or 0)
    seconds = float(match["seconds"] or 0)
    has_minus = match["degrees"].startswith("-")
    if side not in ("", positive_side, negative_side) or max(minutes, seconds) > 60 or (side and has_minus):
        return None
    size = round(abs(float(match["degrees"])) + minutes / 60 + seconds / 3600, 10)
    return -size if side == negative_side or has_minus else size


def read_table(
    path: Path,
    score: HeaderScore,
    warn: Warn,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    most_rows: int = limits.FEATURES,
    headerless: Callable[[list[str]], list[str] | None] = lambda cells: None,
    text: str | None = None,
) -> Table:
    """Reads a table. Its header is that of the first rows which has the best `score`.

    `headerless` is given the first row's cells, and names the columns if it knows that kind of list to have no header.
    `text` is the file's, if that has been read already.
    """
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path}: this kind of spreadsheet is not read. Save it as xlsx or CSV.")
    if path.suffix.lower() in WORKBOOKS:
        separator = ""
        rows = sheet_rows(path, score, sheet, most_rows)
    else:
        separator, rows = text_rows(path, read_text(path, warn, encoding) if text is None else text, score, most_rows)
    if not rows:
        raise InputError(f"{path}: the file is empty. Give a row of column names, then the data.")

    if columns := headerless(rows[0].cells):
        table = Table(path, columns, {}, separator)
    else:
        scores = header_scores(rows, score)
        title_rows = scores.index(max(scores))
        title = " ".join(" ".join(row.cells) for row in rows[:title_rows])
        header, *rows = rows[title_rows:]
        table = Table(path, [column_key(name) for name in header.cells], {}, separator, title)
        _require_distinct_columns(table, header.line)
        rows = [row for row in rows if row.cells != header.cells]  # lists that were joined repeat their header
    for row in rows:
        table.rows[row.line] = _by_column(table, row.line, row.cells)
    return table


def _require_distinct_columns(table: Table, header_line: int) -> None:
    for name in table.columns[:_COMPARED_COLUMNS]:
        if name and table.columns.count(name) > 1:
            raise InputError(f"{table.place(header_line)}: the column {name!r} appears twice. Remove one.")


def _by_column(table: Table, line: int, cells: list[str]) -> dict[str, str]:
    width = len(table.columns)
    if any(cells[width:]):
        raise InputError(
            f"{table.place(line)}: {len(cells)} cells under {width} column names. Name every column"
            + (f", and quote a cell that contains {table.separator!r}." if table.separator else ".")
        )
    return dict(zip(table.columns, cells + [""] * width, strict=False))
