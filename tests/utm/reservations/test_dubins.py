"""The published methods for Dubins cars."""

from dataclasses import replace

import numpy as np
import pytest

import reach
from utm import InputError
from utm.control import design_tracker
from utm.control.closed_loop_search import states_reached
from utm.control.dubins import chase
from utm.demos import cities, four_vehicles, sf_50
from utm.demos.four_vehicles import WINDY, least_separation, square
from utm.model import Vehicle
from utm.reservations.dubins import METHODS, Car, Mission, SequentialPlanner, meet_intruder

GRID = square((41, 41, 32))
EASTWARD, NORTHWARD = Mission((-0.6, 0, 0), (0.6, 0), 0.15), Mission((0, -0.6, np.pi / 2), (0, 0.6), 0.15)


def planner_for(method, **options):
    tracker = four_vehicles.tracker_for(WINDY) if method == "tracking" else None
    return SequentialPlanner(method, WINDY, GRID, 0.1, tracker=tracker, **options)


def test_the_basic_latest_departures_are_the_published_ones():
    planner = four_vehicles.plan("basic")
    assert [each.departure for each in planner.bookings] == pytest.approx([-1.12, -0.94, -1.48, -1.44], abs=0.03)
    assert least_separation([planner.fly(each) for each in planner.bookings]) >= 0.1
    assert all(each.planned.reached for each in planner.bookings)


@pytest.mark.parametrize("method", METHODS)
def test_both_questions_agree_with_straight_flight_and_keep_a_crossing_pair_apart(method):
    planner = planner_for(method)
    speed = {"basic": 1, "tracking": 0.75}.get(method, 0.9)
    straight = (1.2 - 0.15 + planner.bound) / speed
    assert planner.latest_departure(EASTWARD, 2.0).departure == pytest.approx(2 - straight, abs=0.03)
    second = planner.earliest_arrival(NORTHWARD, 2 - straight)
    assert second.departure >= 2 - straight - 1e-9 and 2.03 < second.scheduled < 2 + 1.2 * straight
    flights = [planner.fly(each) for each in planner.bookings]
    assert least_separation(flights) >= 0.1
    for (_, poses), mission in zip(flights, (EASTWARD, NORTHWARD), strict=True):
        assert np.hypot(*(poses[-1, :2] - mission.goal)) <= mission.radius + 0.01
    assert planner.earliest_arrival(EASTWARD, 10).scheduled == pytest.approx(10 + straight, abs=0.04)


@pytest.mark.parametrize("method", ["centralized", "least_restrictive"])
def test_vehicles_stay_in_their_footprints(method):
    booking, plane = planner_for(method).latest_departure(EASTWARD, 0), GRID.subgrid([0, 1])
    random, count, step = np.random.default_rng(1), 300, 0.005
    guard = reach.SafetyFilter(booking.tube, margin=0.01)
    poses, angles, twists = (
        np.tile(EASTWARD.start, (count, 1)).astype(float),
        *random.uniform(-np.pi, np.pi, (2, count)),
    )
    wanted, widest = random.uniform([-1, 0.5], [1, 1], (count, 2)), 0
    for t in np.arange(booking.departure, 0, step):
        flying = np.hypot(*(poses[:, :2] - EASTWARD.goal).T) > EASTWARD.radius
        assert (plane.interpolate(booking.footprint.distance(plane, t), poses[flying, :2]) <= 0).all()
        turn, speed = (booking.tube.control(poses, t) if method == "centralized" else guard(poses, wanted, t)).T
        angles += (random.random(count) < 0.003) * np.pi
        rates = [speed * np.cos(poses[:, 2]) + 0.1 * np.cos(angles), speed * np.sin(poses[:, 2]) + 0.1 * np.sin(angles)]
        poses += step * flying[:, None] * np.column_stack([*rates, turn + 0.2 * np.sign(twists)])
        widest = max(widest, np.ptp(poses[:, 0]))
    assert widest > 0.1 and (np.hypot(*(poses[:, :2] - EASTWARD.goal).T) <= EASTWARD.radius + 0.01).all()


def test_a_chosen_bound_below_the_computed_one_is_refused():
    with pytest.raises(InputError, match="below the 0.07"):
        planner_for("tracking", bound=0.05)


def test_the_car_tracker_holds_its_bound_against_a_wild_reference():
    tracker, random = cities.tracker_for(6), np.random.default_rng(0)
    for hold in 20, 60, 150:
        turns, speeds = (np.repeat(random.choice(each, 6000 // hold), hold) for each in ([-1.2, 1.2], [11, 13]))
        headings = np.cumsum(turns) * tracker.step
        poses = np.column_stack(
            [*np.cumsum(speeds * [np.cos(headings), np.sin(headings)], axis=1) * tracker.step, headings]
        )
        assert 1 < np.hypot(*(tracker.follow(poses) - poses)[:, :2].T).max() <= tracker.bound < 5


def test_the_search_agrees_with_random_flights_that_pass_the_game_s_value():
    tracker, random, most = four_vehicles.tracker_for(WINDY), np.random.default_rng(0), 0
    for hold in [100, 300, 1000] * 10:
        turns, twists, bearings = (np.repeat(random.uniform(-1, 1, 30_000 // hold), hold) for _ in range(3))
        headings = np.cumsum(0.6 * np.sign(turns)) * tracker.step
        poses = np.column_stack([*np.cumsum([np.cos(headings), np.sin(headings)], 1) * 0.75 * tracker.step, headings])
        winds = np.column_stack([0.1 * np.cos(np.pi * bearings), 0.1 * np.sin(np.pi * bearings), 0.2 * np.sign(twists)])
        for wind in winds, None:
            most = max(most, np.hypot(*(tracker.follow(poses, wind) - poses)[:, :2].T).max())
    assert tracker.game_bound < most < 1.02 * tracker.searched_bound < 1.2 * most
    with pytest.raises(InputError, match="leave the grid"):
        _ = replace(tracker, car=replace(WINDY, wind=0.3)).bound


def test_the_search_fills_a_lag_s_known_range():
    def moves(states):
        ends = np.concatenate([0.8 * states - 0.2, 0.8 * states + 0.2])
        return np.hstack([ends, np.abs(ends)])

    reached = states_reached(moves, [2], [0.01])
    assert -1 < reached.min() < -0.99 and 0.99 < reached.max() < 1
    assert states_reached(moves, [0.95], [0.01]) is None


def test_an_intruder_is_evaded_and_only_the_disturbed_replan():
    flights, _, figures = four_vehicles.with_intruder(nodes=(41, 41, 32))
    assert figures["replanned"] == [2] and 0.1 <= figures["least_distance_to_intruder"] < 0.2
    assert figures["least_separation"] >= 0.1
    for (_, poses), mission in zip(flights, four_vehicles.MISSIONS, strict=True):
        assert np.hypot(*(poses[-1, :2] - mission.goal)) <= 0.16


def test_an_intruder_needs_room_and_a_fair_start():
    planner = planner_for("tracking")
    with pytest.raises(InputError, match="room=0.275"):
        meet_intruder(planner, WINDY, (0, 0, np.pi), -1, 0.25)
    planner.room = 0.3
    booking = planner.latest_departure(EASTWARD, 0)
    with pytest.raises(InputError, match="no longer be avoided"):
        meet_intruder(planner, replace(WINDY, slowest=0), (-0.3, 0, np.pi), booking.departure + 0.1, 0.25)


def test_an_impossible_mission_is_refused():
    planner = SequentialPlanner(
        "basic", Car(1, 1, 1), square((31, 31, 16)), 0.1, walls=reach.shapes.box([-0.2, -9], [0.2, 9])
    )
    with pytest.raises(InputError, match="No departure"):
        planner.latest_departure(EASTWARD, 0)


@pytest.mark.parametrize(("spacing", "on_schedule"), [(0, range(8, 30)), (5, [50])])
def test_san_francisco_in_6_m_s(spacing, on_schedule):
    figures = cities.run_case(*sf_50.setting(), 6, spacing, "cpu").figures
    assert (figures["arrived"], figures["within_limits"]) == (50, 50) and figures["on_schedule"] in on_schedule
    assert (figures["losses_of_separation"], figures["obstacles_entered"]) == (0, 0)
    assert figures["max_tracking_error_m"] <= 5


def test_the_chase_check_fires_on_a_bound_that_is_too_small():
    tracker = design_tracker(Vehicle(model="dubins"), 6)
    bound = tracker.bound_m / tracker.law.length
    assert chase.holds(tracker.law, bound) and not chase.holds(tracker.law, 0.85 * bound)
    # Only the search finds an escape from the first, and only the long runs from the second.
    assert not chase.holds(tracker.law, 3.84)
    slow = design_tracker(Vehicle(model="dubins", turn_rate_rad_s=0.2), 6).law
    assert not chase.holds(slow, 3.70)
    with pytest.raises(InputError, match="cannot hold"):
        design_tracker(Vehicle(model="dubins"), 22)
