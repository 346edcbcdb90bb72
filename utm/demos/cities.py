"""What the two city cases of Chen, Bansal, Tanabe and Tomlin share: the vehicle, its bounds, and a case's course."""

import time
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.typing import NDArray

import reach
from utm.audit import audit
from utm.control.dubins.car import Car
from utm.control.dubins.following import CarTracker, track_car
from utm.demos.progress import counted, stage
from utm.model import Airspace, CostMap, Mode, Policy, Tracker, Tracks, Vehicle
from utm.model.geometry import XY, Point
from utm.report.animation import animate
from utm.reservations.lanes import BEND_M, LanePlanner
from utm.routing import Guides, Obstacles
from utm.routing.detours import find_course
from utm.routing.rasters import grid_over

SEPARATION_M = 10.0
GOAL_RADIUS_M = 100.0
REFERENCE = Car(11, 13, 1.2)
PUBLISHED_BOUNDS_M = {6: 5.0, 11: 35.0}
_GAMES: dict[int, tuple[reach.Grid, dict[str, Any]]] = {
    6: (reach.Grid([-7, -7, -1.6], [7, 7, 1.6], (37, 37, 32)), {"tolerance": 0.005, "window": 2, "watch": 3.5}),
    11: (
        reach.Grid([-50, -50, -np.pi], [50, 50, np.pi], (41, 41, 48), periodic=[2]),
        {"tolerance": 0.02, "window": 5, "watch": 42, "max_horizon": 300},
    ),
}
_STEP_S = 0.01
_RECORD_EVERY = 10
_CELL_M = 20.0
# Routes are drawn this much wider than they must be, and with gentle turns, to leave room for lanes.
_ELBOW_ROOM_M = 40.0
_TURN_ACCEL = 1.0


@cache
def tracker_for(wind: int) -> CarTracker:
    """The published vehicle's tracking law, for a wind of 6 or 11 m/s."""
    grid, convergence = _GAMES[wind]
    return track_car(Car(0, 25, 2, wind), REFERENCE, grid, _STEP_S, **convergence)


def bounds_for(wind: int) -> dict[str, Any]:
    """The tracking bounds in a wind. The published one is used if the converged game confirms it, else ours."""
    tracker = tracker_for(wind)
    published = PUBLISHED_BOUNDS_M[wind]
    return {
        "published_m": published,
        "converged_game_m": round(tracker.game_bound, 2),
        "published_confirmed": tracker.bound <= published,
        "used_m": round(max(published, tracker.bound), 2),
    }


@dataclass(frozen=True, eq=False)
class Case:
    """A case that has been flown: its figures, and each vehicle's points (x, y, z) and their times."""

    figures: dict[str, Any]
    tracks: list[NDArray] = field(repr=False)
    times: list[NDArray] = field(repr=False)


def run_case(airspace: Airspace, trips: list[tuple[Point, Point]], wind: int, spacing: int, backend: str) -> Case:
    """Plans trip `i` to arrive at `i * spacing`, flies all in the worst wind, and audits them."""
    stage(f"Solving the tracking game for {wind} m/s")
    tracker = tracker_for(wind)
    bound = bounds_for(wind)["used_m"]
    began = time.perf_counter()
    routes = {trip: _route(airspace, bound, *trip) for trip in dict.fromkeys(trips)}
    planner = LanePlanner(REFERENCE, bound, SEPARATION_M, Obstacles(airspace, bound + BEND_M, 0).at(0), backend)
    in_turn = enumerate(counted(trips, f"Planning arrivals {spacing} s apart"))
    passages = [planner.request(routes[trip], GOAL_RADIUS_M, number * spacing) for number, trip in in_turn]
    seconds = time.perf_counter() - began

    tracks, times, errors = [], [], []
    for passage in passages:
        poses = passage.poses(_STEP_S)
        flown = tracker.follow(poses)
        errors.append(np.hypot(*(flown - poses)[:, XY].T).max())
        places = flown[::_RECORD_EVERY, XY]
        tracks.append(np.column_stack([places, np.zeros(len(places))]))
        times.append(passage.departure + _STEP_S * _RECORD_EVERY * np.arange(len(places)))
    ids = tuple(map(str, range(len(trips))))
    offsets = np.cumsum([0, *map(len, tracks)])
    record = Tracks(ids, offsets, np.concatenate(times), np.concatenate(tracks), np.full(offsets[-1], Mode.CRUISE))
    found = audit(record, airspace, Policy(separation_m=SEPARATION_M))
    misses = [np.hypot(*(track[-1, XY] - goal)) for track, (_, goal) in zip(tracks, trips, strict=True)]
    figures = {
        "wind_m_s": wind,
        "spacing_s": spacing,
        "planning_s_per_vehicle": round(seconds / len(trips), 3),
        "arrived": int(np.sum(np.less_equal(misses, GOAL_RADIUS_M))),
        "on_schedule": sum(passage.arrival == number * spacing for number, passage in enumerate(passages)),
        "within_limits": sum(bool(planner.admits(passage.points)) for passage in passages),
        "first_departure_s": min(passage.departure for passage in passages),
        "losses_of_separation": len(found.losses),
        "obstacles_entered": len(found.zone_entries),
        "min_separation_m": round(found.min_separation_m or np.inf, 1),
        "max_tracking_error_m": round(float(max(errors)), 2),
    }
    return Case(figures, tracks, times)


def _route(airspace: Airspace, bound: float, origin: Point, goal: Point) -> NDArray:
    level = Obstacles(airspace, bound + _ELBOW_ROOM_M, 0).at(0)
    uniform = CostMap(airspace.bounds.south_west, _CELL_M, np.ones(grid_over(airspace.bounds, _CELL_M).shape))
    gentle = Tracker(
        Vehicle(),
        wind_m_s=0,
        bound_m=bound,
        cruise_speed_m_s=REFERENCE.fastest,
        max_speed_m_s=REFERENCE.fastest,
        max_accel_m_s2=_TURN_ACCEL,
        settle_s=0,
        law=None,
    )
    course = find_course(Guides(uniform, level)(origin, goal), level, uniform, gentle)
    if course is None:
        raise RuntimeError(f"No route leads from {origin} to {goal}.")
    return course.points


def draw_case(axes: Any, airspace: Airspace, trips: list[tuple[Point, Point]], case: Case) -> None:
    """Draws the zones, the goals, and the tracks in their goals' colours."""
    goals = sorted({goal for _, goal in trips})
    for zone in airspace.zones.shapes:
        axes.fill(*zone.exterior.xy, color="#bbb")
    colors = [f"C{goals.index(goal)}" for _, goal in trips]
    axes.add_collection(LineCollection([track[::5, XY] for track in case.tracks], colors=colors, linewidth=0.5))
    for number, goal in enumerate(goals):
        axes.add_patch(Circle(goal, GOAL_RADIUS_M, fill=False, color=f"C{number}"))
    west, south, east, north = airspace.bounds
    title = "Wind {wind_m_s} m/s, arrivals {spacing_s} s apart\n{on_schedule} on time, any others early"
    axes.set(xlim=(west, east), ylim=(south, north), aspect="equal", title=title.format(**case.figures))


def film_case(airspace: Airspace, trips: list[tuple[Point, Point]], case: Case, path: Path) -> None:
    """Films a case over a faint picture of its tracks."""
    stage("Filming")
    axes = Figure(figsize=(7, 7), dpi=80).add_subplot()
    draw_case(axes, airspace, trips, case)
    axes.collections[0].set_alpha(0.1)
    animate(axes, [np.column_stack(each) for each in zip(case.times, case.tracks, strict=True)], path)


def draw_close_up(axes: Any, case: Case, centre: Point, half_width: float, place: tuple[float, ...]) -> None:
    """Adds an inset at a `place` on the axes, since lanes are too narrow to tell apart across a city."""
    inset = axes.inset_axes(place, xticks=[], yticks=[], aspect="equal")
    inset.add_collection(LineCollection([track[:, XY] for track in case.tracks], colors="#333", linewidth=0.4))
    inset.add_patch(Circle(centre, GOAL_RADIUS_M, fill=False, color="C3"))
    x, y = centre
    inset.set(xlim=(x - half_width, x + half_width), ylim=(y - half_width, y + half_width))
    axes.indicate_inset_zoom(inset)
