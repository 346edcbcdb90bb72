"""Refuses a solve that would not fit in memory."""

from contextlib import suppress
from pathlib import Path

from reach.errors import ReachError

# Below this many bytes, asking the system would take longer than the solve.
_ALWAYS_FITS = 1 << 26


def require_memory(shape: tuple[int, ...], needed: int, available: int | None = None, where: str = "memory") -> None:
    """Raises unless `needed` bytes, for a grid of this shape, are `available`: by default, the free memory."""
    if available is None:
        if needed < _ALWAYS_FITS:
            return
        available = free_memory()
    if needed > available:
        raise ReachError(
            f"A grid of shape {shape} needs {needed / 1e9:,.1f} GB of {where}, and {available / 1e9:,.1f} GB is "
            "free. Use fewer nodes, keep fewer times, or lower the accuracy."
        )


def free_memory() -> int:
    """The bytes that this process could still take, within a container's limit if there is one."""
    import psutil

    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free
