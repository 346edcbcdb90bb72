"""How a demo says what it is doing. Outside `watched_by`, nobody listens."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from utm.runs.watcher import Watcher

Item = TypeVar("Item")
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Watcher | None) -> Iterator[None]:
    """A block in which a watcher is told of a demo's stages."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def stage(name: str) -> None:
    """Begins a stage. The name is shown as it is."""
    if watcher := _watcher.get():
        watcher.stage(name)


def report(share: float) -> None:
    """Says how much of the stage is done."""
    if watcher := _watcher.get():
        watcher.progress(share)


def counted(items: Collection[Item], name: str) -> Iterator[Item]:
    """Some items, as a stage whose progress is the share of them that have been dealt with."""
    stage(name)
    for count, item in enumerate(items, 1):
        yield item
        report(count / len(items))
