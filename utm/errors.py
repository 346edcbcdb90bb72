"""The one error that users are expected to meet, and the one warning."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

Warn = Callable[[str], None]


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the remedy. The command exits with status 2."""


class UnresolvedWarning(UserWarning):
    """An event has left a flight in a danger that no change of plan could avert."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    options = [str(option) for option in known]
    if nearest := get_close_matches(word, options, n=1, cutoff=0.55):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(options)}." if options else "There are none to choose from."


class Problems:
    """Collects errors, so that one attempt reports them all."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    @contextmanager
    def noted(self) -> Iterator[None]:
        """A block whose `InputError`, if it raises one, is kept for later."""
        try:
            yield
        except InputError as error:
            self.messages += str(error).splitlines()

    def raise_any(self) -> None:
        """Raises one `InputError` with all the messages, if there are any."""
        if self.messages:
            raise InputError("\n".join(self.messages))
