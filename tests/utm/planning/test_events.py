"""Events, and the policies for order, timing and endurance."""

import numpy as np
import pytest
import shapely
from cities import Run, city, trip

from utm.audit import audit
from utm.model import Closure, Intruder, Traffic, Urgent
from utm.simulation import fly

CROSSING = trip("air", (-1500, 0), (1500, 0))
DISC = shapely.Point(0, 0).buffer(200)


def same(a, b, seconds=None):
    return a.reference.start == b.reference.start and np.array_equal(
        a.reference.points[:seconds], b.reference.points[:seconds]
    )


def helicopter(known):
    """Flies the crossing's route the other way, at its height."""
    east = np.linspace(1800, -1800, 121)
    return Traffic("helicopter", known, 60, np.column_stack([east, 0 * east, 60 + 0 * east]), 50)


@pytest.mark.parametrize("model", ["multirotor", "dubins"])
def test_a_new_zone_diverts_the_airborne_replans_the_waiting_and_leaves_the_rest(model):
    flights = [CROSSING, trip("waiting", (0, -1500), (0, 1500), 100), trip("elsewhere", (-1500, 900), (1500, 900))]
    flights.append(trip("past", (-400, 100), (1500, 400), -40))
    tables = {"vehicles": {"default": {"model": model}}}
    before, after = Run(flights, tables=tables), Run(flights, tables=tables, events=[Closure("fire", DISC, 50, 80)])
    after.assert_safe()
    assert [after[flight.id].history for flight in flights] == ["diverted", "replanned", "", ""]
    assert same(before["air"], after["air"], 51) and all(
        same(before[name], after[name]) for name in ("elsewhere", "past")
    )
    reference = after["air"].reference
    assert np.hypot(*np.diff(reference.velocities, axis=0).T).max() <= 1.5 + 1e-9
    np.testing.assert_allclose(
        np.diff(reference.points[:, :2], axis=0), (reference.velocities[1:] + reference.velocities[:-1]) / 2, atol=1e-9
    )
    # The audit knows the zone's times: the old tracks enter it, but not the one that was through before it opened.
    entries = audit(before.tracks, after.airspace, after.scenario.policy).zone_entries
    assert {entry.flight for entry in entries} == {"air", "waiting"}


def test_a_zone_over_the_destination_sends_the_airborne_home_and_holds_the_waiting():
    flights, over_pad = [CROSSING, trip("waiting", (0, -1500), (1500, 0), 100)], shapely.Point(1500, 0).buffer(100)
    lasting = Run(flights, events=[Closure("fire", over_pad, 50, 80)])
    assert (lasting.totals["aborted"], lasting.totals["denied"], lasting.totals["zone_violations"]) == (1, 1, 0)
    np.testing.assert_allclose(lasting.track("air")[-1], (-1500, 0, 0), atol=0.25)
    assert "inside fire" in lasting["waiting"].reason
    brief = Run(flights[1:], events=[Closure("fire", over_pad, 50, 80, 400)])
    brief.assert_safe()
    assert brief["waiting"].reference.start > 100


def test_a_flight_that_a_zone_closes_on_leaves_it_and_is_reported():
    wide = shapely.box(-900, -100, 1200, 1500)
    run = Run([CROSSING], events=[Closure("fire", wide, 80, 80)])
    assert run.totals["zone_violations"] == 1 and run.totals["flown"] == 1
    inside = shapely.contains_xy(wide, *run.tracks.points[:, :2].T)
    assert run.tracks.times[inside].max() < 80 + 35


def test_a_diversion_can_change_altitude():
    run = Run([CROSSING], events=[Closure("low wall", shapely.box(0, -2500, 100, 2500), 40, 60, upper=90)])
    run.assert_safe()
    assert run["air"].reference.altitude == 60 and run.track("air")[:, 2].max() == pytest.approx(100)


@pytest.mark.parametrize("known", [-np.inf, 55])
def test_flights_keep_clear_of_an_aircraft_on_a_known_track(known):
    run = Run([CROSSING], events=[helicopter(known)])
    run.assert_safe()
    assert run["air"].history == ("" if known < 0 else "diverted")
    (loss,) = Run([CROSSING], events=[helicopter(known)], reservations=False).audit.losses
    assert (loss.flight, loss.other) == ("air", "helicopter")


def test_an_urgent_flight_goes_before_the_waiting_but_not_the_airborne():
    flights = [
        trip("gone", (0, 0), (1500, 0), 28),
        trip("waiting", (0, 0), (0, 1500), 31),
        trip("far", (900, 900), (0, 1900), 31),
    ]
    before, after = Run(flights), Run(flights, events=[Urgent(30, trip("blood", (0, 0), (-1500, 0), 30))])
    after.assert_safe()
    assert same(before["gone"], after["gone"]) and same(before["far"], after["far"])
    assert after["blood"].reference.start <= before["waiting"].reference.start < after["waiting"].reference.start


@pytest.mark.parametrize("seed", range(6))
def test_events_in_a_busy_sky_never_cost_separation(seed):
    random = np.random.default_rng(seed)
    flights = [trip(str(k), *random.uniform(-1300, 1300, (2, 2)), random.uniform(0, 150)) for k in range(40)]
    events = [
        Closure("fire", shapely.Point(random.uniform(-500, 500, 2)).buffer(250), 70, 130, 400),
        Urgent(90, trip("blood", flights[0].origin, (1700, 1700), 90)),
        Closure("crowd", shapely.Point(random.uniform(-900, 900, 2)).buffer(150), 110, 170, upper=70),
        helicopter(-np.inf),
    ]
    totals = Run(flights, events=events, altitudes_m=[60, 80]).totals
    assert totals["diverted"] and totals["replanned"] and totals["flown"] >= 30
    assert (totals["losses_of_separation"], totals["reservation_departures"], totals["zone_violations"]) == (0, 0, 0)


@pytest.mark.parametrize("bearing", np.radians([0, 25, 60, -40]))
def test_a_flight_evades_an_intruder_and_only_it_replans(bearing):
    flights = [CROSSING, trip("beside", (-1500, 400), (1500, 400)), trip("behind", (-1500, 0), (1500, 0), 35)]
    alone = Run(flights, altitudes_m=60, intruder_s=8)
    here = alone["air"].reference.points[80, :2]
    # Eight seconds of straight flight would end 25 m from where the intruder can be by then.
    position = here + [120, 0] + (8 * 12 + 25) * np.array([np.cos(bearing), np.sin(bearing)])
    run = Run(flights, altitudes_m=60, intruder_s=8, events=[Intruder("rogue", 80, 8, tuple(position), 60, 12)])
    run.assert_safe()
    assert run["air"].history == "evaded" and same(alone["air"], run["air"], 81)
    assert same(alone["beside"], run["beside"]) and same(alone["behind"], run["behind"])
    moved = run["air"].reference.points[80:89] - alone["air"].reference.points[80:89]
    assert 10 < np.linalg.norm(moved, axis=1).max() <= run.plan.trackers["default"].room_m == 96
    assert np.hypot(*np.diff(run["air"].reference.velocities, axis=0).T).max() <= 1.5 + 1e-9


def test_an_intruder_that_appears_too_near_is_a_reported_loss():
    run = Run([CROSSING], intruder_s=8, events=[Intruder("rogue", 80, 8, (-500, 0), 60, 20)])
    assert [(loss.flight, loss.other) for loss in run.audit.losses] == [("air", "rogue")]


def test_endurance_limits_the_flight_and_its_diversion():
    def lasting(seconds, **options):
        return Run([CROSSING], tables={"vehicles": {"default": {"endurance_s": seconds}}}, **options)

    needed = Run([CROSSING])["air"].reference.duration
    assert "endurance_s" in lasting(needed - 1)["air"].reason
    lasting(needed).assert_safe()
    forced_home = lasting(needed, events=[Closure("fire", DISC, 50, 80)])
    assert forced_home["air"].history == "returned" and forced_home["air"].reference.duration <= needed


def test_the_order_is_a_policy():
    flights = [
        trip(f"{name}{k}", (0, 0), (1500, 200 * k - 700 * side), k / 100 + side, priority=side, operator=name)
        for side, name in enumerate("ab")
        for k in range(5)
    ]

    def waits(ordering):
        run = Run(flights, ordering=ordering)
        run.assert_safe()
        return [np.mean([run[f"{name}{k}"].reference.start for k in range(5)]) for name in "ab"]

    (a, b), (first, second), fair = waits("priority"), waits("first_come"), waits("fair")
    assert b < a and first < second and np.ptp(fair) < (second - first) / 3


def test_latest_departures_land_as_late_as_they_may():
    flights = [trip(name, (-1500, 400 * k), (1500, 0), arrival=1000) for k, name in enumerate("ab")]
    run = Run([*flights, trip("free", (0, 900), (900, 900), 7)], timing="latest_departure")
    run.assert_safe()
    assert run["a"].reference.end == 1000 and 970 < run["b"].reference.end < 1000 and run["free"].reference.start == 7


@pytest.mark.slow
def test_over_200_random_scenarios_no_vehicle_leaves_its_reservation():
    fleet = {"default": {}, "plane": {"model": "dubins", "cruise_speed_m_s": 11, "turn_rate_rad_s": 2.5}}
    beyond, closest = 0, np.inf
    for seed in range(200):
        random = np.random.default_rng(seed)
        angles = random.uniform(0, 2 * np.pi, 5)
        starts = 450 * np.column_stack([np.cos(angles), np.sin(angles)])
        flights = [
            trip(
                str(k),
                start,
                random.normal(-start, 80),
                random.uniform(0, 10),
                vehicle=random.choice(list(fleet)).item(),
            )
            for k, start in enumerate(starts)
        ]
        run = Run(
            flights,
            wind={"model": "worst", "max_m_s": [3, 6, 8][seed % 3]},
            tables={"vehicles": fleet, "area": {"cell_m": 200}},
            altitudes_m=[40, 48][: 1 + seed % 2],
        )
        run.assert_safe()

        def flown_in(**wind):
            changes = {"wind": run.scenario.wind.model_copy(update=wind), "seed": seed}  # noqa: B023
            tracks = fly(run.plan, run.scenario.model_copy(update=changes), run.airspace)  # noqa: B023
            return audit(tracks, run.airspace, run.scenario.policy, run.plan)  # noqa: B023

        for found in run.audit, flown_in(model="switching"), flown_in(model="gusts"):
            assert not found.losses and not found.departures, seed
            closest = min(closest, found.min_separation_m or np.inf)
        beyond += bool(flown_in(model="steady", flown_m_s=26).departures)
    assert beyond == 200 and 30 <= closest < 45


def test_each_vehicle_type_reserves_its_own_bound():
    fleet = {"default": {}, "plane": {"model": "dubins"}}
    flights = [trip("a", (-900, 0), (900, 0), vehicle="plane"), trip("b", (-900, 500), (900, 500))]
    run = Run(flights, city(zones=[(shapely.box(-50, -40, 50, 470), np.inf)]), tables={"vehicles": fleet})
    run.assert_safe()
    assert run.plan.trackers["plane"].bound_m > 2 * run.plan.trackers["default"].bound_m > 30
    assert run["b"].reference.points[:, 1].max() == 500 and run["a"].reference.points[:, 1].min() < -40 - 35
    assert 3 < run.audit.tracking_errors_m["a"] < run.plan.trackers["plane"].bound_m
