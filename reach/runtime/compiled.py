"""Decorators that compile a function with Numba: cached on disk, without the GIL, and with NumPy's division.

The cache notices edits to a function's own file only. After editing one that is called from another file, delete the
`__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from reach.runtime.cache import report_no_cache

Function = TypeVar("Function", bound=Callable[..., Any])


def _decorator(**options: Any) -> Callable[[Function], Function]:
    def decorate(function: Any) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
        except RuntimeError:  # Numba has found no folder that it may write to
            report_no_cache()
            return numba.njit(nogil=True, error_model="numpy", **options)(function)

    return decorate


compiled = _decorator()
# Numba pastes these into their callers.
inlined = _decorator(inline="always")
# For small functions that allocate nothing. Counting references to their arrays would cost more than their work.
uncounted = _decorator(_nrt=False, forceinline=True)
