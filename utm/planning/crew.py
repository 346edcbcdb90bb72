"""Plans a batch in several processes, with the very result that one would get.

Each helper works a few requests ahead, on a copy of the book that lacks the latest reservations, and notes every part
of space and time that it looked at. Its answer stands if none of those reservations lies there, and otherwise it is
asked again.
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

from reach.threads import THREADS
from utm.model import Denial, Flight, FlightPlan
from utm.planning.ledger import Answer, Ledger, Snapshot

# A helper takes seconds to start and holds its own map, and the more there are, the more answers go stale.
_FEWEST_FLIGHTS, _MOST_HELPERS = 1000, 4
# For each helper: how many requests it holds at once, and how many may be ahead of the first unsettled one.
_QUEUED, _AHEAD = 2, 4


def request_all(ledger: Ledger, flights: Sequence[Flight], report: Callable[[float], None]) -> None:
    """Serves the flights in the order given."""
    served = 0
    # A platoon depends on other flights' plans, and not only on their reservations. A daemon may start no process.
    alone = ledger.scenario.policy.forms_platoons or multiprocessing.current_process().daemon
    if THREADS > 1 and len(flights) >= _FEWEST_FLIGHTS and not alone:
        with suppress(BrokenExecutor, OSError), ExitStack() as stack:  # without helpers it only takes longer
            for _ in _Crew(ledger, flights, stack).serve():
                report((served := served + 1) / len(flights))
    for flight in flights[served:]:
        ledger.request(flight)
        report((served := served + 1) / len(flights))


@dataclass(eq=False)
class _Helper:
    """`told` is how many of the batch's outcomes it has been sent."""

    pool: Executor
    told: int = 0


@dataclass(eq=False)
class _Attempt:
    """`edition` is that of the last book for which its answer is known to hold."""

    helper: _Helper
    edition: int
    future: Future
    answer: Answer | None = None


class _Crew:
    def __init__(self, ledger: Ledger, flights: Sequence[Flight], stack: ExitStack) -> None:
        from loky.backend import get_context  # its processes need no `__main__` guard in the user's script

        self._ledger, self._flights, self._helpers = ledger, flights, []
        for _ in range(min(THREADS, _MOST_HELPERS)):
            pool = ProcessPoolExecutor(1, get_context("loky"), _start, (os.getpid(),))
            stack.callback(pool.shutdown, cancel_futures=True)
            pool.submit(int)  # it starts and imports while the snapshot is made
            self._helpers.append(_Helper(pool))
        snapshot = ledger.snapshot()
        for future in [helper.pool.submit(_load, snapshot) for helper in self._helpers]:
            future.result()
        self._settled: list[FlightPlan | Denial] = []

    def serve(self) -> Iterator[None]:
        attempts: dict[int, _Attempt] = {}
        for first, flight in enumerate(self._flights):
            while True:
                self._renew(attempts)
                if first in attempts and (answer := attempts[first].answer):
                    break
                self._hand_out(attempts, first)
                wait([each.future for each in attempts.values() if not each.answer], return_when=FIRST_COMPLETED)
            del attempts[first]
            self._settled.append(self._ledger.accept(flight, answer))
            yield

    def _renew(self, attempts: dict[int, _Attempt]) -> None:
        """Afterwards each attempt either has an answer that holds for today's book, or none yet."""
        for number, attempt in attempts.items():
            if attempt.future.done():
                answer = attempt.future.result()
                if self._ledger.is_stale(answer, attempt.edition):
                    attempts[number] = self._ask(attempt.helper, number, answer.seconds)  # it still has the routes
                else:
                    attempt.answer, attempt.edition = answer, self._ledger.edition

    def _hand_out(self, attempts: dict[int, _Attempt], first: int) -> None:
        def load(helper: _Helper) -> int:
            return sum(each.helper is helper and not each.answer for each in attempts.values())

        for number in range(first + len(attempts), min(first + _AHEAD * len(self._helpers), len(self._flights))):
            if load(idlest := min(self._helpers, key=load)) >= _QUEUED:
                break
            attempts[number] = self._ask(idlest, number, 0.0)

    def _ask(self, helper: _Helper, number: int, spent: float) -> _Attempt:
        news, helper.told = self._settled[helper.told :], len(self._settled)
        return _Attempt(helper, self._ledger.edition, helper.pool.submit(_answer, news, self._flights[number], spent))


# In a helper's process, its copy of the ledger.
_copies: list[Ledger] = []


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
    _copies.append(Ledger.from_snapshot(snapshot))


def _answer(news: list[FlightPlan | Denial], flight: Flight, spent: float) -> Answer:
    for outcome in news:
        _copies[0].hold(outcome)
    answer = _copies[0].consider(flight)
    return replace(answer, seconds=spent + answer.seconds)
