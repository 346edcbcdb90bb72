"""Work that a series of runs can share. Outside such a series nothing is kept."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import reach

Thing = TypeVar("Thing")
Store = OrderedDict[Hashable, Any]
_MOST_KEPT = 32
_store: ContextVar[Store | None] = ContextVar("store", default=None)


@contextmanager
def reusing(store: Store) -> Iterator[None]:
    """A block in which `reused` keeps what it builds in `store`.

    The caller answers for the files that keys name staying as they are.
    """
    token = _store.set(store)
    try:
        yield
    finally:
        _store.reset(token)


def reused(key: Hashable, build: Callable[[], Thing]) -> Thing:
    """What `build` returns. Within `reusing`, it is built only once for each key."""
    store = _store.get()
    if store is None:
        return build()
    thing = store.pop(key) if key in store else build()
    store[key] = thing  # as the latest
    while len(store) > _MOST_KEPT:
        store.popitem(last=False)
    return thing


@cache
def code_hash() -> str:
    """A hash of the source of both packages. It tells apart two states that have the same version number."""
    digest = hashlib.sha256()
    for package in reach.__file__, __file__:
        for path in sorted(Path(package).parent.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
