"""What lets a large city be planned changes no result: helper processes, expiry and shortcuts."""

import multiprocessing
from dataclasses import replace

import numpy as np
import pytest
import shapely
from cities import Run
from crowds import POLICY, TOWN, crowd

from utm.model import Closure, Traffic
from utm.planning import Dispatcher, parallel
from utm.planning.strategic import StrategicPlanner
from utm.reservations import corridor, search


def essence(plan):
    return [
        (each.flight, each.reference.start, each.reference.points.tobytes(), each.causes, each.alone)
        if hasattr(each, "reference")
        else each
        for each in plan.outcomes
    ]


@pytest.fixture(scope="module")
def alone():
    return Run(crowd(), TOWN, **POLICY)


@pytest.fixture
def drafted(monkeypatch):
    """The flights whose drafts came from a helper. Planning waits until that is ready."""
    flights, start, drafts_for = [], parallel._Drafters.start, parallel._Drafters.drafts_for
    monkeypatch.setattr(parallel, "THREADS", 2)
    monkeypatch.setattr(parallel, "_FEWEST_FLIGHTS", 10)
    monkeypatch.setattr(parallel, "_FLIGHTS_IN_A_GROUP", 2)

    def start_and_wait(drafters, *given):
        start(drafters, *given)
        drafters._helpers[0].ready.result()

    def noting(drafters, number):
        drafts = drafts_for(drafters, number)
        flights.extend(drafts)
        return drafts

    monkeypatch.setattr(parallel._Drafters, "start", start_and_wait)
    monkeypatch.setattr(parallel._Drafters, "drafts_for", noting)
    return flights


def test_helpers_give_the_sequential_plan(alone, drafted, monkeypatch):
    events = [
        Closure("fair", shapely.box(-400, 200, -200, 400), -np.inf, 0, 120),
        Traffic("helicopter", -np.inf, 20, np.linspace((-900, -200, 60), (900, 300, 60), 90), 30.0),
    ]
    together = Run(crowd(), TOWN, events=events, **POLICY)
    assert len(drafted) > 30
    monkeypatch.setattr(parallel, "THREADS", 1)
    single = Run(crowd(), TOWN, events=events, **POLICY)
    assert essence(together.plan) == essence(single.plan) != essence(alone.plan) and together.totals == single.totals
    assert single.totals["manoeuvring_flights"] and not multiprocessing.active_children()
    together.assert_safe(single.totals["flown"])


def test_the_plan_is_finished_without_a_helper_that_dies(alone, drafted, monkeypatch):
    request = StrategicPlanner.request

    def request_and_kill(planner, flight):
        if len(planner.state.outcomes) == 12:
            for child in multiprocessing.active_children():
                child.terminate()
        return request(planner, flight)

    monkeypatch.setattr(StrategicPlanner, "request", request_and_kill)
    assert essence(Run(crowd(), TOWN, **POLICY).plan) == essence(alone.plan) and 2 < len(drafted) < 40


def test_an_answer_worked_out_on_a_copy_stands_unless_it_is_stale(alone):
    dispatcher = Dispatcher(alone.scenario, TOWN, alone.plan.trackers, crowd())
    stale = 0
    for first, second in zip(crowd()[::2], crowd()[1::2], strict=True):
        copy, revision = Dispatcher.from_snapshot(dispatcher.snapshot()), dispatcher.revision
        answer = copy.consider(second)
        dispatcher.request(first)
        stale += dispatcher.is_stale(answer, revision)
        dispatcher.accept(second, dispatcher.consider(second) if dispatcher.is_stale(answer, revision) else answer)
    one_by_one = Dispatcher(alone.scenario, TOWN, alone.plan.trackers, crowd())
    for flight in crowd():
        one_by_one.request(flight)
    assert essence(dispatcher.plan) == essence(one_by_one.plan) and 0 < stale < 30


def test_expired_reservations_leave_the_index_and_later_requests_get_the_same(alone):
    plans, crane = [], Traffic("crane", -np.inf, 300, np.full((60, 3), (-600.0, 0, 30)), 5.0)
    for expires in True, False:
        dispatcher = Dispatcher(alone.scenario, replace(TOWN, traffic=(crane,)), alone.plan.trackers)
        dispatcher.restore(alone.plan.outcomes, now=-np.inf if expires else 330)
        held = dispatcher.revision
        if expires:
            dispatcher.advance(330)
            assert 0 < dispatcher.revision < held / 2
        for flight in crowd(12):
            dispatcher.request(replace(flight, id=f"late {flight.id}", departure=330))
        plans.append(dispatcher.plan)
    assert essence(plans[0]) == essence(plans[1])
    assert plans[0].outcomes[60].causes == ("crane",) and plans[0].outcomes[60].reference.start > 340


def test_the_shortcuts_of_the_search_lose_no_better_plan(alone, monkeypatch):
    monkeypatch.setattr(corridor, "may_pass", lambda *given: True)
    monkeypatch.setattr(search.Reservations, "_is_grounded", lambda *given: False)
    assert Run(crowd(), TOWN, **POLICY).totals["mean_delay_s"] == alone.totals["mean_delay_s"]
