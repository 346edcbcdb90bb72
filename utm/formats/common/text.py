"""Text as people save it."""

import codecs
import re
import unicodedata
from functools import lru_cache
from pathlib import Path

from utm.errors import InputError, Warn
from utm.formats.common import limits
from utm.formats.common.packing import unpacked

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)")


def read_text(path: Path, warn: Warn, encoding: str | None = None) -> str:
    """Reads a text file, packed or not, in whatever encoding `decode` finds it to be."""
    return decode(b"".join(unpacked(path, limits.TEXT_BYTES)), path, warn, encoding)


def decode(raw: bytes, path: Path, warn: Warn, encoding: str | None = None) -> str:
    """The text of a file's bytes, with plain line ends.

    It is decoded as the file itself or the user says, else as UTF-8, else as Windows-1252, which can only garble names.
    """
    encoding = _stated_encoding(raw, encoding)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError as error:
        raise InputError(f'{path}: the encoding {encoding!r} is not known. Give one such as "cp1250".') from error
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        place = f"{path}, line {line}"
        if encoding:
            raise InputError(f"{place}: this is not {encoding} text. Save the file as UTF-8.") from error
        text = _guessed(raw, place, warn)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: text has no zero bytes. Check the file's kind, or save it as UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _stated_encoding(raw: bytes, given: str | None) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return name
    if given:
        return given
    if 1 <= raw[:4].count(0) <= 2:
        return "utf-16-be" if raw.startswith(b"\0") else "utf-16-le"
    declared = _DECLARED.match(raw)
    if declared and b"16" not in declared[1]:  # UTF-16 would not have matched, so that declaration is wrong
        return declared[1].decode()
    return None


def _guessed(raw: bytes, place: str, warn: Warn) -> str:
    """Bytes that are not all UTF-8: as that if most of their accents are, and otherwise as Windows-1252."""
    text = raw.decode("utf-8", errors="replace")
    if len(re.findall("[^\0-\x7f\ufffd]", text)) > 2 * text.count("\ufffd"):
        warn(f"{place}: a stray byte is not UTF-8, and was replaced. Check the text there.")
        return text
    text = raw.decode("cp1252", errors="replace")
    if "\0" not in text:
        warn(
            f"{place}: this is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8 or "
            "name its code page in the encoding key."
        )
    return text


def trimmed(cell: str) -> str:
    """A cell without the spaces round it, invisible ones included, and with its accents composed."""
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell).strip().strip("\ufeff\u200b").strip()


def column_key(name: object) -> str:
    """A column's name in the form that names are compared in: lower case, with underscores for punctuation.

    >>> column_key(" Departure (s)"), column_key("building:levels")
    ('departure_s', 'building_levels')
    """
    return re.sub(r"[\W_]+", "_", trimmed(str(name)).lower()).strip("_")


@lru_cache(maxsize=4096)
def bare_key(name: object) -> str:
    """A column's name without its punctuation, so that "lowerLimit" and "Lower limit" compare equal."""
    return column_key(name).replace("_", "")
