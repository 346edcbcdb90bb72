"""Work that a series of runs can share. Outside such a series nothing is kept."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Thing = TypeVar("Thing")
Store = OrderedDict[Hashable, Any]
_MOST_KEPT = 32
_store: ContextVar[Store | None] = ContextVar("store", default=None)


@contextmanager
def reusing(store: Store) -> Iterator[None]:
    """The caller answers for the files that keys name staying as they are."""
    token = _store.set(store)
    try:
        yield
    finally:
        _store.reset(token)


def reused(key: Hashable, build: Callable[[], Thing]) -> Thing:
    store = _store.get()
    if store is None:
        return build()
    store[key] = thing = store.pop(key) if key in store else build()
    while len(store) > _MOST_KEPT:
        store.popitem(last=False)
    return thing
