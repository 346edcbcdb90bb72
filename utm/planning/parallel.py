"""Plans a batch in several processes, with the very result that one would get.

Each helper works a few requests ahead, on a copy of the planner that lacks the latest reservations, and logs every part
of space and time that it queried. Its answer stands if none of those reservations lies there, and otherwise it is asked
again.
"""

import gc
import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from threading import Thread

import psutil

from reach.runtime.cores import THREADS
from utm.model import Denial, Flight, FlightPlan
from utm.planning.strategic import Answer, Snapshot, StrategicPlanner

# A helper takes seconds to start and holds its own map, and the more there are, the more answers go stale.
_FEWEST_FLIGHTS = 1000
_MOST_HELPERS = 4
# For each helper: how many requests it holds at once, and how many may be ahead of the first unsettled one.
_QUEUED = 2
_AHEAD = 4


def request_all(planner: StrategicPlanner, flights: Sequence[Flight], report: Callable[[float], None]) -> None:
    """Requests the flights in the order given. `report` gets the share done."""
    served = 0
    if _helpers_pay(planner, flights):
        with suppress(BrokenExecutor, OSError), ExitStack() as stack:  # without helpers it only takes longer
            for _ in _HelperPool(planner, flights, stack).serve():
                served += 1
                report(served / len(flights))
    for count, flight in enumerate(flights[served:], served + 1):
        planner.request(flight)
        report(count / len(flights))


def _helpers_pay(planner: StrategicPlanner, flights: Sequence[Flight]) -> bool:
    if planner.state.scenario.policy.forms_platoons:  # which depend on other plans, not only on their reservations
        return False
    may_start_processes = not multiprocessing.current_process().daemon
    return may_start_processes and THREADS > 1 and len(flights) >= _FEWEST_FLIGHTS


@dataclass(eq=False)
class _Helper:
    """One process, and how many of the batch's outcomes it has been `told`."""

    executor: Executor
    told: int = 0


@dataclass(eq=False)
class _Attempt:
    """A request that a helper was asked. `revision` is the latest for which its answer is known to hold."""

    helper: _Helper
    revision: int
    future: Future
    answer: Answer | None = None


class _HelperPool:
    """The helpers of one batch. They end when `stack` closes. A request is known by its place in `flights`."""

    def __init__(self, planner: StrategicPlanner, flights: Sequence[Flight], stack: ExitStack) -> None:
        from loky.backend import get_context  # its processes need no `__main__` guard in the user's script

        self._planner = planner
        self._flights = flights
        self._settled: list[FlightPlan | Denial] = []
        self._attempts: dict[int, _Attempt] = {}
        self._helpers: list[_Helper] = []
        for _ in range(min(THREADS, _MOST_HELPERS)):
            executor = ProcessPoolExecutor(1, get_context("loky"), initializer=_start, initargs=(os.getpid(),))
            stack.callback(executor.shutdown, cancel_futures=True)
            executor.submit(int)  # it starts and imports while the snapshot is made
            self._helpers.append(_Helper(executor))
        snapshot = planner.snapshot()
        for future in [helper.executor.submit(_load, snapshot) for helper in self._helpers]:
            future.result()

    def serve(self) -> Iterator[None]:
        """Settles the requests in order, and yields after each."""
        for number, flight in enumerate(self._flights):
            self._settled.append(self._planner.accept(flight, self._await_answer(number)))
            del self._attempts[number]
            yield

    def _await_answer(self, number: int) -> Answer:
        while True:
            self._check_answers()
            attempt = self._attempts.get(number)
            if attempt and attempt.answer:
                return attempt.answer
            self._hand_out(first=number)
            wait([each.future for each in self._attempts.values() if not each.answer], return_when=FIRST_COMPLETED)

    def _check_answers(self) -> None:
        """Afterwards each attempt either has an answer that holds for the present reservations, or none yet."""
        for number, attempt in self._attempts.items():
            if not attempt.future.done():
                continue
            answer = attempt.future.result()
            if self._planner.is_stale(answer, attempt.revision):
                self._attempts[number] = self._ask(attempt.helper, number, answer.seconds)  # it still has the routes
            else:
                attempt.answer = answer
                attempt.revision = self._planner.revision

    def _hand_out(self, first: int) -> None:
        """Gives the idlest helpers the requests that follow the `first` unsettled one."""

        def load(helper: _Helper) -> int:
            return sum(each.helper is helper and not each.answer for each in self._attempts.values())

        end = min(first + _AHEAD * len(self._helpers), len(self._flights))
        for number in range(first + len(self._attempts), end):
            idlest = min(self._helpers, key=load)
            if load(idlest) >= _QUEUED:
                break
            self._attempts[number] = self._ask(idlest, number, spent=0.0)

    def _ask(self, helper: _Helper, number: int, spent: float) -> _Attempt:
        """`spent` is the seconds that earlier attempts at this request took."""
        news = self._settled[helper.told :]
        helper.told = len(self._settled)
        future = helper.executor.submit(_answer, news, self._flights[number], spent)
        return _Attempt(helper, self._planner.revision, future)


# The rest runs in a helper's process, where this is its copy of the planner.
_copy: StrategicPlanner


def _start(parent: int) -> None:
    def end_with_parent() -> None:
        with suppress(psutil.NoSuchProcess):
            watched = psutil.Process(parent)
            while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    gc.set_threshold(100_000)  # by default, collecting takes a twentieth of the time
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    Thread(target=end_with_parent, daemon=True).start()


def _load(snapshot: Snapshot) -> None:
    global _copy
    _copy = StrategicPlanner.from_snapshot(snapshot)


def _answer(news: list[FlightPlan | Denial], flight: Flight, spent: float) -> Answer:
    for outcome in news:
        _copy.state.reserve(outcome)
    answer = _copy.consider(flight)
    return replace(answer, seconds=spent + answer.seconds)
