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
def helpers(monkeypatch):
    """The numbers of the requests that helpers were asked."""
    asked, ask = [], parallel._HelperPool._ask
    monkeypatch.setattr(parallel, "THREADS", 2)
    monkeypatch.setattr(parallel, "_FEWEST_FLIGHTS", 10)

    def note_and_ask(pool, helper, number, spent):
        asked.append(number)
        return ask(pool, helper, number, spent)

    monkeypatch.setattr(parallel._HelperPool, "_ask", note_and_ask)
    return asked


def test_helpers_give_the_sequential_plan(alone, helpers, monkeypatch):
    events = [
        Closure("fair", shapely.box(-400, 200, -200, 400), -np.inf, 0, 120),
        Traffic("helicopter", -np.inf, 20, np.linspace((-900, -200, 60), (900, 300, 60), 90), 30.0),
    ]
    together = Run(crowd(), TOWN, events=events, **POLICY)
    assert len(helpers) > len(set(helpers)) == 60, "some answers must have gone stale"
    monkeypatch.setattr(parallel, "THREADS", 1)
    single = Run(crowd(), TOWN, events=events, **POLICY)
    assert essence(together.plan) == essence(single.plan) != essence(alone.plan) and together.totals == single.totals
    assert single.totals["manoeuvring_flights"] and not multiprocessing.active_children()
    together.assert_safe(single.totals["flown"])


def test_the_plan_is_finished_without_a_helper_that_dies(alone, helpers, monkeypatch):
    accept = StrategicPlanner.accept

    def accept_and_kill(planner, *given):
        if len(planner.state.outcomes) == 5:
            for child in multiprocessing.active_children():
                child.terminate()
        return accept(planner, *given)

    monkeypatch.setattr(StrategicPlanner, "accept", accept_and_kill)
    assert essence(Run(crowd(), TOWN, **POLICY).plan) == essence(alone.plan) and 5 < len(set(helpers)) < 60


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
