"""The folder in which compiled kernels and solved games are kept. Without one, they are made afresh each time."""

import logging
import os
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import platformdirs

from reach.runtime.storage import scratch_beside

# An entry starts with the SHA-256 of the rest.
_DIGEST_BYTES = 32
# It is in the environment so that helper processes inherit it, and do not repeat the message.
_REPORTED = "REACH_REPORTED_NO_CACHE"


def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """What `build` returns, from disk if it was built for this key before. A damaged entry is built again."""
    with suppress(OSError, RuntimeError):
        stored = _path_of(key).read_bytes()
        digest = stored[:_DIGEST_BYTES]
        content = stored[_DIGEST_BYTES:]
        if sha256(content).digest() == digest:
            return content

    content = build()
    try:
        path = _path_of(key)
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch_beside(path) as scratch:
            scratch.write_bytes(sha256(content).digest() + content)
            scratch.replace(path)
    except (OSError, RuntimeError):  # the latter if the user has no home at all
        report_no_cache()
    return content


def report_no_cache() -> None:
    """Tells the user, once, that compiled code cannot be kept."""
    if _REPORTED in os.environ:
        return
    os.environ[_REPORTED] = "1"
    logging.getLogger("reach").warning(
        "A cache folder cannot be written, so this run is compiling afresh. To spare later runs the wait, "
        "set NUMBA_CACHE_DIR and REACH_CACHE_DIR to a folder that you may write to."
    )


def _path_of(key: str) -> Path:
    folder = os.environ.get("REACH_CACHE_DIR") or platformdirs.user_cache_path("reach-utm")
    return Path(folder, f"{sha256(key.encode()).hexdigest()[:32]}.bin")
