"""Link 2: routes, costs and obstacles, for flights that are alone."""

import numpy as np
import pytest
import shapely
from cities import Run, city, trip

from utm.control import design_tracker
from utm.model import Features, Scenario, Vehicle
from utm.routing import Course, Obstacles, build_cost_map
from utm.routing.course import build_course, is_trackable
from utm.routing.lines import leg_lengths
from utm.routing.rasters import cost_at

ACROSS = [trip("a", (-1000, 0), (1000, 0))]


def features(*pairs):
    return Features(np.array([shape for shape, _ in pairs], object), np.array([value for _, value in pairs], float))


def length(run):
    return leg_lengths(run["a"].reference.points).sum()


def test_the_cost_map_has_the_published_categories():
    airspace = city(
        water=features((shapely.box(-2000, -2000, -1000, 2000), 1)),
        population=features((shapely.box(0, 0, 1000, 1000), 5000)),
        airports=features((shapely.Point(1500, -1500).buffer(300), 1)),
        cost=features((shapely.box(-500, -1500, 0, -1000), 3)),
    )
    cost = build_cost_map(airspace, Scenario(flights={"path": "unused"}))
    x, y = np.array([(-1500, 0), (-500, 0), (500, 500), (1500, -1500), (-200, -1200)]).T
    assert cost_at(cost, x, y) == pytest.approx([1 / 16, 1 / 4, 1, 4, 3 / 4])


def test_population_points_and_tiny_polygons_keep_their_people():
    airspace = city(population=features((shapely.Point(0, 0), 700), (shapely.box(301, 301, 302, 302), 300)))
    cost = build_cost_map(airspace, Scenario(flights={"path": "unused"}))
    assert ((cost.values - 0.25) / 0.75 * 5000).sum() * cost.cell**2 / 1e6 == pytest.approx(1000, rel=0.01)


def test_free_routing_avoids_people_and_direct_routing_does_not():
    crowd = shapely.Point(0, 50).buffer(400)
    airspace = city(population=features((crowd, 20_000)))
    free, direct = (Run(ACROSS, airspace, routing=routing) for routing in ("free", "direct"))
    assert length(direct) == pytest.approx(2000) and 2100 < length(free) < 2200
    assert shapely.linestrings(free.track("a")).intersection(crowd.buffer(-30)).is_empty


@pytest.mark.parametrize("routing", ["free", "direct"])
def test_a_route_round_a_zone_is_nearly_the_shortest(routing):
    run = Run(ACROSS, city(zones=[(shapely.Point(0, 0).buffer(300), np.inf)]), routing=routing)
    run.assert_safe()
    radius = 300 + run.plan.trackers["default"].radius_m
    shortest = 2 * np.sqrt(1000**2 - radius**2) + radius * (np.pi - 2 * np.arccos(radius / 1000))
    assert shortest < length(run) < 1.03 * shortest


def test_both_lanes_of_a_highway_pass_a_zone_without_waiting():
    flights = [*ACROSS, trip("b", (1000, 0), (-1000, 0))]
    run = Run(flights, city(zones=[(shapely.Point(0, 80).buffer(300), np.inf)]), routing="highways", altitudes_m=60)
    run.assert_safe()
    assert len(run.plan.highways) == 1 and run.totals["max_delay_s"] == 0 and not run["b"].manoeuvres


def test_the_straight_between_two_equal_tight_corners_is_flown_at_speed():
    tracker, level = design_tracker(Vehicle(), 6), Obstacles(city(), 5, 5).at(60)
    course = build_course(np.array([(-1500.0, 10), (-1500, 0), (1500, 0), (1500, 10)]), level, tracker)
    assert is_trackable(course, tracker) and course.duration < 3000 / 15 + 30


def test_a_fence_far_thinner_than_a_cell_is_not_crossed():
    run = Run(ACROSS, city(zones=[(shapely.box(-0.01, -1500, 0.01, 900), np.inf)]), wind={"max_m_s": 0})
    run.assert_safe()
    assert run.track("a")[:, 1].max() > 900


def test_a_gap_is_used_only_if_the_error_bound_fits_through():
    def through_gap(wind):
        walls = [(shapely.box(-20, side * 22, 20, side * 700), 200) for side in (-1, 1)]
        run = Run([trip("a", (-1000, 150), (1000, -100))], city(buildings=walls), wind={"max_m_s": wind})
        run.assert_safe()
        return np.abs(run.track("a")[:, 1]).max() < 200

    assert through_gap(3) and not through_gap(6)


def test_obstacles_count_only_at_their_heights():
    wall = shapely.box(-50, -2500, 50, 2500)
    assert Run(ACROSS, city(buildings=[(wall, 70)]))["a"].reference.altitude == 80
    assert Run(ACROSS, city(buildings=[(wall, 70.5)]))["a"].reference.altitude == 100
    assert Run(ACROSS, city(zones=[(wall, 90)]))["a"].reference.altitude == 100
    assert Run(ACROSS, city(zones=[(wall, np.inf, 70)]))["a"].reference.altitude == 60


@pytest.mark.parametrize(
    ("airspace", "words"),
    [
        (city(zones=[(shapely.Point(1000, 0).buffer(50), 20)]), "destination pad is inside obstacle 0. Move the pad"),
        (city(zones=[(shapely.box(-990, -9, -900, 9), np.inf)]), "origin pad is 10 m from obstacle 0. Move the pad"),
        (city(zones=[(shapely.Point(1000, 0).buffer(50), 200, 40)]), "add an altitude below 40 m"),
        (city(buildings=[(shapely.box(1010, -9, 1030, 9), 150)]), "add an altitude of at least 160 m"),
        (city(buildings=[(shapely.box(1000.2, -9, 1030, 9), 15)]), "of the wall"),
        (city(zones=[(shapely.Point(1000, 0).buffer(200).exterior.buffer(1), np.inf)]), "No route leads round"),
    ],
)
def test_denials_say_what_to_change(airspace, words):
    run = Run(ACROSS, airspace)
    assert words in run["a"].reason and run.totals["denied"] == 1


def test_a_flight_to_its_own_pad_or_with_an_impossible_deadline_is_denied():
    run = Run([trip("a", (0, 0), (0, 0)), trip("b", (0, 0), (1500, 0), arrival=100), trip("c", (0, 0), (3, 0))])
    assert "same place" in run["a"].reason and "after its arrival time" in run["b"].reason
    run.assert_safe(flown=1)


def test_the_exact_checks_refuse_what_a_grid_could_let_through():
    tracker = design_tracker(Vehicle(), 6)
    level = Obstacles(city(buildings=[(shapely.box(0, 0, 0.1, 0.1), 99)]), 5, 10).at(60)
    assert level.clears(np.array([(-900, 15.2), (900, 15.2)])) and not level.clears(np.array([(-900, 15), (900, 15)]))
    assert not level.clears(np.array([(-900, 500), (2100, 500)]))  # beyond the mapped area

    def course(accel, seconds):
        speeds = accel * np.minimum(np.arange(2 * seconds), np.arange(2 * seconds)[::-1])
        return Course(np.column_stack([speeds.cumsum(), 0 * speeds]))

    assert is_trackable(course(1.4, 10), tracker)
    assert not is_trackable(course(1.6, 5), tracker) and not is_trackable(course(1, 20), tracker)


def test_highways_are_shared_and_opposing_traffic_keeps_right():
    random = np.random.default_rng(0)
    west, east = random.normal((-1400, 0), 120, (12, 2)), random.normal((1400, 0), 120, (12, 2))
    flights = [trip(f"east{k}", west[k], east[k], 20 * k) for k in range(12)]
    flights += [trip(f"west{k}", east[k], west[k - 1], 20 * k) for k in range(12)] + [
        trip("hop", west[0], west[0] + 90)
    ]
    run = Run(flights, routing="highways", tables={"highways": {"hubs": 2}})
    run.assert_safe()
    (highway,) = run.plan.highways
    centre = np.interp(0, *highway[np.argsort(highway[:, 0])].T)
    for direction, side in ("east", -1), ("west", 1):
        routes = [run[f"{direction}{k}"].reference.cruise for k in range(12)]
        offsets = [route[np.abs(route[:, 0]).argmin(), 1] - centre for route in routes]
        assert np.median(offsets) == pytest.approx(side * 35.7, abs=1.5)
    assert leg_lengths(run["hop"].reference.points).sum() == pytest.approx(90 * np.sqrt(2))
