"""A demo's figures as tables for the terminal."""

from collections.abc import Iterator, Mapping
from typing import Any

from rich.table import Table
from rich.text import Text

# With more cases than this, each gets a row and not a column.
_MOST_COLUMNS = 6
_UNITS = {"_m_s": "m/s", "_km": "km", "_m": "m", "_s": "s"}


def tables(figures: Mapping[str, Any]) -> Iterator[Table]:
    """A table of the demo's `cases`, and one of its other figures."""
    if cases := figures.get("cases"):
        keys = list(cases[0])
        rows = [[_label(key) for key in keys], *([_text(key, case[key]) for key in keys] for case in cases)]
        header, *body = rows if len(cases) > _MOST_COLUMNS else zip(*rows, strict=True)
        yield _table(Table(*header), body)
    others = list(_rows({key: value for key, value in figures.items() if key != "cases"}, ""))
    if others:
        yield _table(Table(show_header=False), others)


def _table(table: Table, rows: list[Any]) -> Table:
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def _rows(figures: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in figures.items():
        if isinstance(value, Mapping):
            yield from _rows(value, f"{prefix}{_label(key)}: ")
        else:
            yield prefix + _label(key), _text(key, value)


def _label(key: str) -> str:
    """A key in words.

    >>> _label("min_separation_m")
    'Min separation (m)'
    """
    for ending, unit in _UNITS.items():
        if key.endswith(ending):
            key = f"{key.removesuffix(ending)} ({unit})"
    return key[:1].upper() + key[1:].replace("_", " ")


def _text(key: str, value: Any) -> str:
    if isinstance(value, list | tuple):
        parts = [_text("", each) for each in value]
        if key.endswith("_ratio"):
            return "{} ({} to {})".format(*parts)
        has_lines = any(isinstance(each, list | tuple) or " " in str(each) for each in value)
        return ("\n" if has_lines else ", ").join(parts) or "none"
    if value is None or isinstance(value, bool):
        return {None: "none", True: "yes", False: "no"}[value]
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:z.5g}" if isinstance(value, float) else str(value)
