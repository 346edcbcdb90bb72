"""What is doubtful in a file, gathered so that each kind gives one warning."""

from collections import defaultdict
from typing import NamedTuple

from utm.errors import Warn


class Doubt(NamedTuple):
    """What is doubtful about a record and how it was taken, and the `remedy` as a sentence."""

    what: str
    remedy: str


class Doubts:
    """The places in one file at which each doubt arose."""

    def __init__(self, path: object) -> None:
        self._path = path
        self._places: dict[Doubt, list[str]] = defaultdict(list)

    def add(self, place: str, *doubts: Doubt) -> None:
        """Notes some doubts about the record at a place."""
        for doubt in doubts:
            self._places[doubt].append(place)

    def report(self, warn: Warn) -> None:
        """Gives a warning for each kind of doubt, with where it first arose and how often."""
        for (what, remedy), places in self._places.items():
            warn(f"{self._path}, {places[0]}: {what} ({len(places):,} in all). {remedy}")
