"""Plans a batch with the help of other processes, and gets the very result that one process would.

Requests must be answered one after another, as each reservation stands in the way of the next. But a flight's routes do
not depend on traffic. So helpers draft those for the requests to come, and the planner draws whatever they have not.
"""

import gc
import multiprocessing
import os
import pickle
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from threading import Thread

import psutil

from reach.runtime.cores import THREADS
from utm.model import Denial, Flight, FlightPlan
from utm.planning.router import Draft, Router
from utm.planning.strategic import StrategicPlanner
from utm.reservations.search import worthwhile_s

# A helper takes seconds to start and holds its own map. Three can draft as fast as the planner reserves.
_FEWEST_FLIGHTS = 1000
_MOST_HELPERS = 3
_FLIGHTS_IN_A_GROUP = 16
# Groups: how many a helper holds at once, and how far they are ahead of the planner at least and at most.
_QUEUED = 3
_LEAST_LEAD = 4
_MOST_LEAD = 64
# Drafts go as deep as this share of so many recent flights would have needed.
_DRAFTED_SHARE = 0.8
_RECENT_FLIGHTS = 64
_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000


def request_all(planner: StrategicPlanner, flights: Sequence[Flight], report: Callable[[float], None]) -> None:
    """Requests the flights in the order given. `report` gets the share done."""
    groups = [flights[first : first + _FLIGHTS_IN_A_GROUP] for first in range(0, len(flights), _FLIGHTS_IN_A_GROUP)]
    served = 0
    with _collecting_seldom(), ExitStack() as stack:
        drafters = _Drafters(groups)
        if _helpers_pay(flights):
            drafters.start(planner, stack)
        stack.callback(planner.router.drafts.clear)
        for number, group in enumerate(groups):
            planner.router.drafts.clear()
            planner.router.drafts.update(drafters.drafts_for(number))
            for flight in group:
                drafters.note(planner.request(flight))
                served += 1
                report(served / len(flights))


def _helpers_pay(flights: Sequence[Flight]) -> bool:
    may_start_processes = not multiprocessing.current_process().daemon
    return may_start_processes and THREADS > 1 and len(flights) >= _FEWEST_FLIGHTS


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """By default, collecting garbage takes a twentieth of the time."""
    before = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS if before[0] else 0)
    try:
        yield
    finally:
        gc.set_threshold(*before)


class _Helper:
    """One process. It is `ready` once it has the map. Its `jobs` are the drafts of some groups, by their numbers."""

    def __init__(self) -> None:
        from loky.backend import get_context  # its processes need no `__main__` guard in the user's script

        self.executor = ProcessPoolExecutor(1, get_context("loky"), initializer=_start, initargs=(os.getpid(),))
        self.ready: Future = self.executor.submit(int)  # it starts and imports while the snapshot is made
        self.jobs: dict[int, Future] = {}

    @property
    def has_room(self) -> bool:
        return self.ready.done() and sum(not job.done() for job in self.jobs.values()) < _QUEUED


class _Drafters:
    """The helpers for some groups of flights. If one cannot start, or dies, planning only takes longer."""

    def __init__(self, groups: list[Sequence[Flight]]) -> None:
        self._groups = groups
        self._helpers: list[_Helper] = []
        self._next = 0
        self._seconds_lost: deque[float] = deque([0.0], maxlen=_RECENT_FLIGHTS)

    def start(self, planner: StrategicPlanner, stack: ExitStack) -> None:
        """Starts the helpers, which end when `stack` closes."""
        with self._or_alone():
            for _ in range(min(THREADS - 1, _MOST_HELPERS)):
                self._helpers.append(_Helper())
                stack.callback(self._helpers[-1].executor.shutdown, cancel_futures=True)
            snapshot = pickle.dumps(planner.snapshot())  # now, as the planner goes on while it is sent
            for helper in self._helpers:
                helper.ready = helper.executor.submit(_load, snapshot)

    def drafts_for(self, number: int) -> dict[Flight, Draft]:
        """The drafts of the group that is to be planned now, if a helper was given it."""
        with self._or_alone():
            self._hand_out(number)
            for helper in self._helpers:
                if number in helper.jobs:
                    return helper.jobs.pop(number).result()
        return {}

    def note(self, outcome: FlightPlan | Denial) -> None:
        """Takes in how much a flight lost to traffic. The more that is, the more altitudes the search looks at."""
        if isinstance(outcome, FlightPlan) and outcome.alone:
            lost = outcome.reference.end - outcome.flight.departure - outcome.alone.duration_s
            self._seconds_lost.append(max(lost - worthwhile_s(outcome.alone.duration_s), 0))

    def _hand_out(self, now: int) -> None:
        """Helpers that fall behind skip some groups, so the planner shares their work and does not wait."""
        self._next = max(self._next, now + _LEAST_LEAD)
        likely_s = sorted(self._seconds_lost)[int(_DRAFTED_SHARE * len(self._seconds_lost))]
        end = min(now + _MOST_LEAD, len(self._groups))
        while self._next < end and (idle := [helper for helper in self._helpers if helper.has_room]):
            for helper in idle[: end - self._next]:
                helper.ready.result()
                helper.jobs[self._next] = helper.executor.submit(_draft, self._groups[self._next], likely_s)
                self._next += 1

    @contextmanager
    def _or_alone(self) -> Iterator[None]:
        try:
            yield
        except (BrokenExecutor, OSError):
            self._helpers = []


# The rest runs in a helper's process, where this is its copy of the planner's router.
_router: Router


def _start(parent: int) -> None:
    def end_with_parent() -> None:
        with suppress(psutil.NoSuchProcess):
            watched = psutil.Process(parent)
            while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    Thread(target=end_with_parent, daemon=True).start()


def _load(snapshot: bytes) -> None:
    global _router
    _router = StrategicPlanner.from_snapshot(pickle.loads(snapshot)).router


def _draft(flights: Sequence[Flight], likely_s: float) -> dict[Flight, Draft]:
    drafts = {flight: _router.draft(flight, likely_s) for flight in flights}
    return {flight: draft for flight, draft in drafts.items() if draft}
