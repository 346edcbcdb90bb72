"""Numba's decorators for the audit, which shares no code with the planner, not even this."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compiles a function, and caches it on disk where that can be written."""
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:
        return numba.njit(nogil=True, error_model="numpy", **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """The same for a function that Numba pastes into its callers."""
    return compiled(function, inline="always")
