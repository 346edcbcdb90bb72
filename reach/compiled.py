"""Numba, set up the one way the project uses it: cached on disk, without the GIL, and with NumPy's division.

The cache notices edits to a function's own file only. After editing one that is called from another file, delete the
`__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _decorator(**options: Any) -> Callable[[Function], Function]:
    return numba.njit(cache=True, nogil=True, error_model="numpy", **options)


compiled = _decorator()
inlined = _decorator(inline="always")
# For small functions that allocate nothing. Counting references to their arrays would cost more than their work.
uncounted = _decorator(_nrt=False, forceinline=True)
