"""The rows of cells in a CSV, TSV or xlsx file, before any is taken as the header."""

import csv
import datetime
import io
import re
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from utm.errors import InputError, suggest
from utm.formats.common import limits
from utm.formats.common.text import column_key, trimmed

# The header is looked for among this many rows.
_TITLE_ROWS = 30
_MOST_COLUMNS = 20_000
_SEPARATOR_HINT = re.compile(r'"?sep=(?P<separator>[^\n"\w ])"?\n', re.IGNORECASE)
# A sheet whose header scores this share of the best is a rival to it.
_RIVAL_SHARE = 0.8

# How well some cells, as `column_key`s, would do as the header. Zero for not at all.
HeaderScore = Callable[[list[str]], int]


class Row(NamedTuple):
    """The trimmed cells of a row that is not empty, and the line of the file that it starts on."""

    line: int
    cells: list[str]


def header_scores(rows: list[Row], score: HeaderScore) -> list[int]:
    """How well each of the first rows would do as the header."""
    return [score([column_key(cell) for cell in row.cells]) for row in rows[:_TITLE_ROWS]] or [0]


def text_rows(path: Path, text: str, score: HeaderScore, most_rows: int) -> tuple[str, list[Row]]:
    """The separator of a text and its rows. Unless the text names one, it is that which gives the best header."""
    limits.require_count(path, text.count("\n") - text.count("\n\n") - _TITLE_ROWS, most_rows, "rows")
    csv.field_size_limit(limits.TEXT_BYTES)  # a polygon in WKT is one long cell

    def merit(separator: str) -> tuple[int, int]:
        first_rows = list(islice(_split(path, text, separator, strict=False), _TITLE_ROWS))
        width = len(first_rows[0].cells) if first_rows else 0
        return max(header_scores(first_rows, score)), width

    if hint := _SEPARATOR_HINT.match(text):
        separator = hint["separator"]
        text = text[hint.end() - 1 :]  # its line end stays, so that the lines keep their numbers
    else:
        separator = max(",;\t|", key=merit)
    return separator, list(_split(path, text, separator, strict=True))


def sheet_rows(path: Path, score: HeaderScore, name: str | None, most_rows: int) -> list[Row]:
    """The rows of a workbook's sheet: that with the `name`, or else the one that has such a header."""
    with limits.opened_archive(path, limits.TEXT_BYTES):
        sheets = _read_workbook(path, most_rows, formulas=False)
    if name is not None and name not in sheets:
        raise InputError(f"{path}: there is no sheet {name!r}. {suggest(name, sheets)}")
    scores = {each: max(header_scores(rows, score)) for each, rows in sheets.items() if rows and name in (None, each)}
    if not scores:
        return []
    good_enough = max(_RIVAL_SHARE * max(scores.values()), 1)
    rivals = [each for each in scores if scores[each] >= good_enough]
    if len(rivals) > 1:
        raise InputError(f"{path}: the sheets {', '.join(map(repr, rivals))} all hold such a table. Set the sheet key.")
    chosen = next(iter(rivals or scores))
    _require_results(path, sheets[chosen], _read_workbook(path, most_rows, formulas=True)[chosen])
    return sheets[chosen]


def _split(path: Path, text: str, separator: str, strict: bool) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for raw_cells in reader:
            limits.require_count(f"{path}, line {line}", len(raw_cells), _MOST_COLUMNS, "columns")
            cells = [trimmed(cell) for cell in raw_cells]
            if any(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Check the quotation marks.") from error


def _require_results(path: Path, results: list[Row], formulas: list[Row]) -> None:
    """Refuses a formula that was never computed, which would pass for an empty cell."""
    results_by_line = dict(results)
    for line, cells in formulas:
        computed = results_by_line.get(line, []) + [""] * len(cells)
        for cell, result in zip(cells, computed, strict=False):
            may_be_empty = '""' in cell
            if cell.startswith("=") and not may_be_empty and not result:
                raise InputError(
                    f"{path}, row {line}: a formula has no stored result. Open the workbook and save it again."
                )


def _read_workbook(path: Path, most_rows: int, formulas: bool) -> dict[str, list[Row]]:
    import openpyxl

    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=not formulas, keep_links=False)
            return {sheet.title: _read_sheet(path, sheet, most_rows) for sheet in workbook.worksheets}
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in any number of ways
        raise InputError(f"{path}: the workbook cannot be read ({error!r}). Save it again as xlsx or CSV.") from error


def _read_sheet(path: Path, sheet: Any, most_rows: int) -> list[Row]:
    sheet.reset_dimensions()  # some writers state too few rows
    rows = []
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        limits.require_count(path, line - _TITLE_ROWS, max(most_rows, 2**20), "rows")
        cells = [_as_text(value) for value in values]
        if any(cells):
            rows.append(Row(line, cells))
    return rows


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return "" if cell is None else trimmed(str(cell))
