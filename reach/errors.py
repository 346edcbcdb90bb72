"""What can go wrong. Every message ends with the remedy."""


class ReachError(ValueError):
    """A problem that cannot be solved as posed."""


class TracingError(ReachError):
    """Dynamics from which no Hamiltonian can be derived."""


class OffGridError(ReachError):
    """A lookup at a state that the grid does not cover."""


class BackendError(ReachError):
    """The requested back end is not usable on this machine."""


class GridWarning(UserWarning):
    """The grid is too small or too coarse for the answer to be trusted."""


class MissingExtraError(ReachError):
    """A method needs a library that is not installed."""


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Raises unless the argument called `name` has one of the allowed values."""
    if value not in choices:
        raise ReachError(f"{name}={value!r} is not known. Use one of {', '.join(map(repr, choices))}.")
