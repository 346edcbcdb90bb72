"""Dates that name their month."""

import re

# In English, German, French, Spanish, Italian and Dutch. Any beginning of three letters or more will do.
_MONTHS = (
    "JANUARY JANUAR JÄNNER JANVIER ENERO GENNAIO JANUARI",
    "FEBRUARY FEBRUAR FÉVRIER FEBRERO FEBBRAIO FEBRUARI",
    "MARCH MÄRZ MRZ MARS MARZO MAART MRT",
    "APRIL AVRIL ABRIL APRILE",
    "MAY MAI MAYO MAGGIO MEI",
    "JUNE JUNI JUIN JUNIO GIUGNO",
    "JULY JULI JUILLET JULIO LUGLIO",
    "AUGUST AOÛT AGOSTO AUGUSTUS",
    "SEPTEMBER SEPTEMBRE SEPTIEMBRE SETTEMBRE",
    "OCTOBER OKTOBER OCTOBRE OCTUBRE OTTOBRE",
    "NOVEMBER NOVEMBRE NOVIEMBRE",
    "DECEMBER DEZEMBER DÉCEMBRE DICIEMBRE DICEMBRE",
)
_WEEKDAY = r"(?:[^\W\d]{2,10}\.?,? )?"
_DAY = r"(?P<day>\d{1,2})(?:ST|ND|RD|TH|ER)?"
_MONTH = r"(?P<month>[^\W\d_]{3,10})"
_YEAR = r"(?P<year>\d{4}|\d\d)(?![\d:])"
_GAP = r"[-/., ]*(?:DE |OF )?"
_FORMS = [
    re.compile(rf"{_WEEKDAY}{_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR}"),
    re.compile(rf"{_WEEKDAY}{_MONTH}{_GAP}{_DAY}[-/., ]+{_YEAR}"),
    re.compile(rf"(?P<year>\d{{4}}){_GAP}{_MONTH}{_GAP}{_DAY}"),
]


def with_numbered_month(text: str) -> str:
    """A text in upper case, with the date at its start in ISO form if that names its month.

    >>> with_numbered_month("WED, MAY 13TH, 2026 AT 8:00 AM"), with_numbered_month("13-MÄR-26")
    ('2026-05-13 8:00 AM', '2026-03-13')
    """
    for date in filter(None, (form.match(text) for form in _FORMS)):
        months = [
            number
            for number, names in enumerate(_MONTHS, 1)
            if any(name.startswith(date["month"]) for name in names.split())
        ]
        if len(months) == 1:
            year = f"20{date['year']}"[-4:]
            rest = re.sub(r"^[,:T ]*(AT )?", "", text[date.end() :])
            return f"{year}-{months[0]:02}-{int(date['day']):02} {rest}".strip()
    return text
