"""What lets a large city run changes no result: helpers, expiry, shortcuts and tracks on disk."""

import multiprocessing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import shapely
from cities import Run, city, trip
from hypothesis import given, settings
from hypothesis import strategies as st

from utm import rehearsal
from utm.audit import separation
from utm.control import games
from utm.model import Closure, Traffic
from utm.planning import Dispatcher, crew
from utm.reservations import corridor, search
from utm.reservations.book import Book
from utm.reservations.conflicts import blockers
from utm.routing import Obstacles
from utm.simulation import recorder

TOWN = city([(shapely.box(-60, -60, 60, 60), 75), (shapely.Point(300, 200).buffer(50), 200)])
POLICY = {"altitudes_m": [60, 90], "max_delay_s": 60}


def crowd(count=60):
    random = np.random.default_rng(3)
    depots, angles = [(-600, 0), (500, -400), (0, 650)], random.uniform(0, 2 * np.pi, count)
    return [
        trip(f"f{k}", depots[k % 3], (900 * np.cos(angle), 900 * np.sin(angle)), 3 * k, priority=k % 2)
        for k, angle in enumerate(angles)
    ]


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
    asked, ask = [], crew._Crew._ask
    monkeypatch.setattr(crew, "THREADS", 2)
    monkeypatch.setattr(crew, "_FEWEST_FLIGHTS", 10)
    monkeypatch.setattr(crew._Crew, "_ask", lambda *given: asked.append(given[2]) or ask(*given))
    return asked


def test_helpers_give_the_sequential_plan(alone, helpers, monkeypatch):
    events = [
        Closure("fair", shapely.box(-400, 200, -200, 400), -np.inf, 0, 120),
        Traffic("helicopter", -np.inf, 20, np.linspace((-900, -200, 60), (900, 300, 60), 90), 30.0),
    ]
    together = Run(crowd(), TOWN, events=events, **POLICY)
    assert len(helpers) > len(set(helpers)) == 60, "some answers must have gone stale"
    monkeypatch.setattr(crew, "THREADS", 1)
    single = Run(crowd(), TOWN, events=events, **POLICY)
    assert essence(together.plan) == essence(single.plan) != essence(alone.plan) and together.totals == single.totals
    assert single.totals["manoeuvring_flights"] and not multiprocessing.active_children()
    together.assert_safe(single.totals["flown"])


def test_the_plan_is_finished_without_a_helper_that_dies(alone, helpers, monkeypatch):
    accept = Dispatcher.accept

    def accept_and_kill(ledger, *given):
        if len(ledger.outcomes) == 5:
            for child in multiprocessing.active_children():
                child.terminate()
        return accept(ledger, *given)

    monkeypatch.setattr(Dispatcher, "accept", accept_and_kill)
    assert essence(Run(crowd(), TOWN, **POLICY).plan) == essence(alone.plan) and 5 < len(set(helpers)) < 60


@given(st.integers(0, 10_000))
def test_a_search_that_is_not_stale_has_the_same_answer(seed):
    random, book = np.random.default_rng(seed), Book()

    def line():
        return np.linspace(*random.uniform([-300, -300, 50], [300, 300, 70], (2, 3)), 40)

    own = line()
    before, edition = blockers(book.shelves, own, 0, 10, 40.0, 8.0), book.edition
    looks = book.take_looks()
    book.add("other", int(random.integers(-40, 40)), line(), 10.0)
    changed = (blockers(book.shelves, own, 0, 10, 40.0, 8.0) != before).any()
    assert book.changed_since(edition, looks) or not changed
    book.add("far", 0, own + np.array([5000, 0, 0]), 10.0)
    assert not book.changed_since(book.edition - 3, looks) and book.changed_since(edition, None)


def test_expired_reservations_leave_the_book_and_later_requests_get_the_same(alone):
    plans, crane = [], Traffic("crane", -np.inf, 300, np.full((60, 3), (-600.0, 0, 30)), 5.0)
    for expires in True, False:
        ledger = Dispatcher(alone.scenario, replace(TOWN, traffic=(crane,)), alone.plan.trackers)
        ledger.restore(alone.plan.outcomes, now=-np.inf if expires else 330)
        book, held = ledger._reservations.book, ledger.edition
        if expires:
            ledger.advance(330)
            assert 0 < book.edition < held / 2 and len(book.owners) < len(alone.plan.accepted)
        for flight in crowd(12):
            ledger.request(replace(flight, id=f"late {flight.id}", departure=330))
        plans.append(ledger.plan)
    assert essence(plans[0]) == essence(plans[1])
    assert plans[0].outcomes[60].causes == ("crane",) and plans[0].outcomes[60].reference.start > 340


def test_the_shortcuts_of_the_search_lose_no_better_plan(alone, monkeypatch):
    monkeypatch.setattr(corridor, "may_pass", lambda *given: True)
    monkeypatch.setattr(search.Reservations, "_is_grounded", lambda *given: False)
    assert Run(crowd(), TOWN, **POLICY).totals["mean_delay_s"] == alone.totals["mean_delay_s"]


@given(st.integers(0, 10_000))
@settings(max_examples=25)
def test_the_quick_tests_of_a_level_agree_with_plain_distances(seed):
    random, level = np.random.default_rng(seed), Obstacles(TOWN, 10, 5).at(60)
    steps = random.normal(0, 8, 2) + random.normal(0, 4, (random.integers(2, 90), 2))
    steps[: random.integers(0, 40)] = 0  # it hovers first
    points = random.uniform(-100, 300, 2) + steps.cumsum(axis=0)
    assert level.clears(points) == (shapely.distance(level.shapes, shapely.linestrings(points)) > 15).all()
    x, y = random.uniform(-150, 400, (2, 30, 30))
    assert (level.blocks(x, y) == shapely.intersects_xy(level.blocked, x, y)).all()


@pytest.mark.parametrize("avoidance", ["none", "mip"])
def test_tracks_on_disk_and_an_audit_in_parts_find_the_same(avoidance, monkeypatch):
    policy = {"reservations": False, "avoidance": avoidance, "wind": {"model": "none"}}
    whole = Run(crowd(12), TOWN, **policy)
    monkeypatch.setattr(recorder, "_BYTES_IN_MEMORY", 1000)
    monkeypatch.setattr(recorder, "_ROWS_AT_ONCE", 77)
    monkeypatch.setattr(separation, "_SLABS_AT_ONCE", 3)
    parts = Run(crowd(12), TOWN, **policy)
    assert isinstance(parts.tracks.points.base, np.memmap) and (parts.tracks.points == whole.tracks.points).all()
    assert parts.audit == whole.audit and (avoidance == "mip" or whole.audit.losses)


def test_the_rehearsal_compiles_only_what_a_run_uses(alone):
    names = "blockers", "carve", "may_pass", "room_beside", "trace_back", "fly_one"
    functions = [separation._boxes, separation._sweep, *(getattr(rehearsal, name) for name in names)]
    used = [list(function.signatures) for function in functions]
    rehearsal.rehearse()
    assert all(used) and [function.signatures for function in functions] == used


@pytest.mark.parametrize("cached", [False, True])
def test_the_rehearsal_starts_only_with_an_empty_cache_and_ends_with_the_run(cached, tmp_path, monkeypatch):
    def rehearsals():
        return sum("utm.rehearsal" in child.cmdline() for child in psutil.Process().children())

    monkeypatch.setattr(rehearsal, "THREADS", 2)
    if not cached:
        monkeypatch.setattr(rehearsal, "fly_one", SimpleNamespace(stats=SimpleNamespace(cache_path=tmp_path)))
    with pytest.raises(KeyError), rehearsal.compiling_aside():
        started = rehearsals()
        raise KeyError
    assert started == (not cached) and not rehearsals()


def test_a_table_from_other_code_of_the_same_version_is_not_reused(tmp_path, monkeypatch):
    monkeypatch.setenv("REACH_CACHE_DIR", str(tmp_path))
    assert [games.kept("table", lambda k=k: np.array(k)) for k in (1, 2)] == [1, 1]
    monkeypatch.setattr(games, "code_hash", lambda: "edited")
    assert games.kept("table", lambda: np.array(3)) == 3
