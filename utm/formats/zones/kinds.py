"""The kind of a zone. One that a policy may enter is given only on evidence that cannot mean anything else."""

import re
from collections.abc import Mapping
from typing import NamedTuple

_CONTROLLED = "CTR|MCTR|ATZ|MATZ|RMZ|TMZ|TIZ|FIZ|HTZ|ADIZ|KONTROLLZONE|CONTROL ZONE"
# These say nothing that their class does not.
_CONTROL_AREAS = "TMA|CTA|LTA|UTA|TIA|AWY|AIRWAY"
# The strictest comes first, since a text may hold several of these words.
_TYPES = (
    ("prohibited", r"PROHIBIT|NO ?FLY|^G?P$"),
    ("no_restriction", r"^NO RESTRICTION$"),
    ("restricted", r"(?<!UN)RESTRICTED|\b(TRA|TSA|TFR)\b|^R$"),
    ("authorisation", r"REQ AUTHORI[SZ]ATION"),
    ("conditional", r"^CONDITIONAL$"),
    ("danger", r"\bDANGER\b|^(Q|WARNING|ALERT|MOA)$"),
    ("uspace", r"^U ?SPACE$"),
    *((f"class_{letter}", rf"\bCLASS {letter.upper()}\d?\b") for letter in "abcdef"),
    ("class_g", r"^CLASS G( AIRSPACE)?$"),
    ("controlled", rf"^({_CONTROLLED}|{_CONTROL_AREAS})$"),
    ("information", r"^(FIR|UIR|FIS|ACC)( SEC(TOR)?)?$"),
)
# What a name can say against the class of its zone.
_IN_ANY_NAME = (
    ("prohibited", r"PROHIBIT|NO ?FLY"),
    ("restricted", r"(?<!UN)RESTRICT|\b(TRA|TSA|TFR)\d*[A-Z]?\b"),
    ("danger", r"\bDANGER"),
)
_IN_A_NAME_OF_CLASS_E = (*_IN_ANY_NAME, ("controlled", rf"\b({_CONTROLLED})\b"))
_IN_A_NAME_OF_CLASS_G = (
    *_IN_A_NAME_OF_CLASS_E,
    ("prohibited", r"\b([A-Z]{2} ?)?P ?\d|\bZIT\b"),
    ("restricted", r"\b([A-Z]{2} ?)?R ?\d|\b(ZRT|FRZ|TRP)\b|SPERR"),
    ("danger", r"\b([A-Z]{2} ?)?D ?\d|\b(MOA|DZ|PJE|RANGE|FIRING|WARNING|ALERT)\b"),
    ("controlled", rf"\b({_CONTROL_AREAS}|CLASS [A-E])\b"),
    (
        "other",
        r"\b(PARA|DROP|GLID|SEGEL|WAVE|WINCH|AERO|AIRF|AIRP|HELI|MIL|NOTAM|NATUR|RESERV|PROTECT|BIRD|WILD|PARK|CABLE|"
        r"PRISON|NUCLEAR|UAS|UAV|DRONE|BALLOON|MODEL|LASER|HIRTA|AIAA|TEMPO|ACTIV)",
    ),
)
_NO_TYPE = {"", "CLASS", "AIRSPACE", "NONE", "UNC", "UNCLASSIFIED", "FEATURE", "POLYGON"}
_MILD = ("no_restriction", "controlled")


class Kind(NamedTuple):
    """A zone's kind, and the `field` that told it."""

    name: str
    field: str = ""


def _words(text: object) -> str:
    return " ".join(re.sub(r"[\W_]+", " ", str(text).upper()).split())


def _first_match(patterns: tuple[tuple[str, str], ...], text: object) -> str | None:
    words = _words(text)
    return next((kind for kind, pattern in patterns if re.search(pattern, words)), None)


def kind_of(types: Mapping[str, object], classes: Mapping[str, object], labels: Mapping[str, object]) -> Kind:
    """The kind of a zone, from what its fields say of its type and of its class of airspace.

    Its `labels`, such as its name, can tell a class and can close one. A type goes before the class, unless the class
    says more.

    >>> kind_of({"AY": "ATZ"}, {"AC": "G"}, {}), kind_of({}, {}, {"name": "OAKLAND CLASS C"})
    (Kind(name='controlled', field='AY'), Kind(name='class_c', field='name'))
    """
    letters = {field: _words(text) for field, text in classes.items() if re.fullmatch("[A-G]", _words(text))}
    # A class that is no letter, such as CTR, is a type. A type that repeats the letter is none.
    typed = {
        field: text
        for field, text in {**types, **classes}.items()
        if _words(text) not in {*_NO_TYPE, *letters.values()}
    }
    told = [Kind(kind, field) for field, text in typed.items() if (kind := _first_match(_TYPES, text))]
    if strict := [kind for kind in told if kind.name not in _MILD and not kind.name.startswith("class_")]:
        return strict[0]

    stated = [kind for kind in told if kind.name.startswith("class_")]
    stated += [Kind(f"class_{letter.lower()}", field) for field, letter in letters.items()]
    named = [Kind(_first_match(_TYPES, text) or "", field) for field, text in labels.items()]
    stated = stated or [kind for kind in named if kind.name.startswith("class_")]
    controlled = next((kind for kind in told if kind.name == "controlled"), None)
    if not stated:
        return controlled or next(iter(told), Kind("other"))
    airspace_class = min(stated)
    letter = airspace_class.name[-1]
    if (
        controlled
        and letter >= "e"
        and not (letter == "e" and re.fullmatch(_CONTROL_AREAS, _words(typed[controlled.field])))
    ):
        return controlled
    if unknown := [field for field in typed if field not in {kind.field for kind in told}]:
        return Kind("other", unknown[0])
    against = _IN_ANY_NAME if letter < "e" else _IN_A_NAME_OF_CLASS_E if letter == "e" else _IN_A_NAME_OF_CLASS_G
    closing = (Kind(kind, field) for field, text in labels.items() if (kind := _first_match(against, text)))
    return next(closing, airspace_class)


def names_a_type(text: object) -> bool:
    """Whether a text tells a kind."""
    return _first_match(_TYPES, text) is not None
