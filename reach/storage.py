"""Atomic writes, and the folder in which compiled kernels are kept."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path

import platformdirs


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a scratch path that takes the place of `path` only if the block finishes."""
    final = Path(path)
    scratch = final.with_name(f".{final.stem}-{os.urandom(16).hex()}{final.suffix}")
    try:
        yield scratch
        scratch.replace(final)
    finally:
        scratch.unlink(missing_ok=True)


def cache_folder() -> Path:
    return Path(os.environ.get("REACH_CACHE_DIR") or platformdirs.user_cache_path("reach-utm"))


def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """What `build` returns, from disk if it was built for this key before. A damaged entry is built again."""
    path = cache_folder() / f"{sha256(key.encode()).hexdigest()[:32]}.bin"
    with suppress(OSError):
        stored = path.read_bytes()
        if sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    content = build()
    with suppress(OSError):  # a read-only home costs time, nothing else
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_bytes(sha256(content).digest() + content)
    return content
