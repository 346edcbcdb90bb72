"""Drone traffic over a real city: read, plan, fly, audit, write."""

from typing import TYPE_CHECKING, Any

from utm.errors import InputError

if TYPE_CHECKING:
    from utm.pipeline import run
    from utm.result import Result

__all__ = ["InputError", "Result", "run"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `utm --help` does not wait for the numerical libraries.
    if name in ("run", "Result"):
        from utm import pipeline

        return getattr(pipeline, name)
    raise AttributeError(f"module 'utm' has no attribute {name!r}")
