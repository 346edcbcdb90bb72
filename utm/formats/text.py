"""Text files and tables as people save them."""

import codecs
import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path

from utm.errors import InputError, suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_text(path: Path) -> str:
    """UTF-8, or whatever a byte-order mark declares. A legacy code page cannot be told, so it is refused."""
    try:
        raw = path.read_bytes()
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
        text = raw.decode(encoding)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from error
    if "\0" in text:
        raise InputError(f"{path}: this is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def column_key(name: str) -> str:
    """Letter case, and spaces or hyphens for underscores, do not tell columns apart."""
    return re.sub(r"[\s_-]+", "_", name.strip().lower())


@dataclass(frozen=True)
class Table:
    """Trimmed cells by `column_key`, for each line number that holds a row."""

    path: Path
    columns: list[str]
    rows: dict[int, dict[str, str]]
    separator: str

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self.columns:
                raise InputError(
                    f"{self.path}: there is no column {name!r}. The first row must name the columns "
                    f"{', '.join(names)}. {suggest(name, self.columns)}"
                )

    def number(self, line: int, column: str, meaning: str, *, may_group: bool = False) -> float:
        """With `may_group`, values are large enough for 1.234 to mean a thousand or so where commas are decimal."""
        cell = self.rows[line][column]
        text = cell.replace("\N{MINUS SIGN}", "-")
        doubtful = may_group and _GROUPED.fullmatch(text) and ("," in text or self.separator == ";")
        text = text.replace(",", ".")
        if doubtful or not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise InputError(
                f"{self.path}, line {line}: {column} is {cell!r}. "
                f"Give {meaning}, as a plain number without a thousands separator."
            )
        return float(text)


def read_table(path: Path) -> Table:
    text = read_text(path)
    declared = re.match(r"sep=(.)\n", text)  # a spreadsheet's hint
    if declared:
        text = text[declared.end() - 1 :]
    first = next((line for line in text.split("\n") if line.strip(" ,;\t|")), "")
    separator = declared[1] if declared else max(",;\t|", key=first.count)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check the quotation marks.") from error
    if not lines:
        raise InputError(f"{path}: the file is empty. Give a row of column names, then the data.")
    columns = [column_key(name) for name in lines[0][1]]
    if twice := [name for name in columns if name and columns.count(name) > 1]:
        raise InputError(f"{path}, line {lines[0][0]}: the column {twice[0]!r} appears twice. Remove one.")
    rows = {}
    for line, cells in lines[1:]:
        if any(cells[len(columns) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(columns)} column names. The first row must name "
                f"the columns, and a cell that contains {separator!r} must be quoted."
            )
        rows[line] = dict(zip(columns, cells + [""] * len(columns), strict=False))
    return Table(path, columns, rows, separator)
