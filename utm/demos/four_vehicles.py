"""The four-vehicle example of Chen, Bansal, Fisac and Tomlin, by every method, and with an intruder."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.typing import NDArray

import reach
from reach import plots, shapes
from utm.control.dubins.car import HEADING
from utm.demos.progress import counted, stage
from utm.model.geometry import XY, X, Y
from utm.report.animation import animate
from utm.reservations.dubins import Car, CarTracker, Mission, SequentialPlanner, evasion_room, meet_intruder, track_car

MISSIONS = (
    Mission((-0.5, 0.0, 0.0), (0.7, 0.2), 0.1),
    Mission((0.5, 0.0, np.pi), (-0.7, 0.2), 0.1),
    Mission((-0.6, 0.6, 7 * np.pi / 4), (0.7, -0.7), 0.1),
    Mission((0.6, 0.6, 5 * np.pi / 4), (-0.7, -0.7), 0.1),
)
PUBLISHED = {
    "basic": (-1.12, -0.94, -1.48, -1.44),
    "centralized": (-1.35, -1.37, -1.94, -2.04),
    "least_restrictive": (-1.35, -1.97, -2.66, -3.39),
    "tracking": (-1.61, -3.16, -3.57, -2.47),
}
SEPARATION = 0.1
PUBLISHED_BOUND = 0.075
INTRUDER_S = 0.25
WINDY = Car(0.5, 1, 1, wind=0.1, drift=0.2)
WALLS = shapes.box([-0.1, -np.inf], [0.1, -0.3]) | shapes.box([-0.1, 0.3], [0.1, 0.6])


EXPLANATIONS = """\
The basic row is solved with ENO3. WENO5, in the last row, also finds a narrow gap behind vehicle 1, which lets
vehicles 3 and 4 leave about 0.1 later than published. They fly it without losing separation. The gap closes if the
separation is 5% larger.

The disturbed methods' published figures rest on details of the authors' code, so they are not expected to match:
- Vehicle 1 meets nobody. Flying straight it needs about 1.24 at the net speed of 0.9, and 1.59 when tracking. The
  published 1.35 was computed with first- or second-order schemes, whose smearing costs that much.
- The authors' centralized and least restrictive code keeps 0.07 between vehicles. We keep the stated 0.1.
- Our centralized footprints are wider still. The grid alone loses parts of them, so we add vehicles flown in extreme
  winds, and a cell all round. Vehicle 2 then lets vehicle 1's footprint pass by leaving well before it.
- Tracking reserves our own bound, which is a little wider than the published 0.075.
- A later vehicle either slips past the earlier ones or leaves before them, so a small change in a footprint can move
  a departure by a large part of a flight.
- With the intruder we leave a disc of room in every direction, which is wider than the published sets. So vehicles are
  further apart, and the intruder can disturb only one, where the paper's disturbs two."""


class Flown(NamedTuple):
    """A vehicle's pose at each of some times."""

    times: NDArray
    poses: NDArray


def square(nodes: tuple[int, int, int]) -> reach.Grid:
    """The published arena, as a grid over (x, y, heading)."""
    return reach.Grid([-1, -1, 0], [1, 1, 2 * np.pi], nodes, periodic=[HEADING])


def tracker_for(car: Car) -> CarTracker:
    """The law by which a car follows the published reference."""
    grid = reach.Grid([-0.14, -0.14, -0.7], [0.14, 0.14, 0.7], (33, 33, 32))
    return track_car(car, Car(0.75, 0.75, 0.6), grid, step=0.002, tolerance=2e-4, window=2, watch=0.09)


def plan(method: str, backend: str = "auto", basic_accuracy: str = "high") -> SequentialPlanner:
    """Plans the four missions by one method, each to leave as late as it can."""
    if method == "basic":
        planner = SequentialPlanner(
            method,
            Car(1, 1, 1),
            square((71, 71, 71)),
            SEPARATION,
            walls=WALLS,
            accuracy=basic_accuracy,
            backend=backend,
        )
    else:
        tracker = tracker_for(WINDY) if method == "tracking" else None
        planner = SequentialPlanner(method, WINDY, square((81, 81, 48)), SEPARATION, backend=backend, tracker=tracker)
    for number, mission in enumerate(counted(MISSIONS, f"Planning: {method.replace('_', ' ')}")):
        planner.latest_departure(mission, 0.2 * number if method == "basic" else 0.0)
    return planner


def with_intruder(
    backend: str = "auto", nodes: tuple[int, int, int] = (61, 61, 48)
) -> tuple[list[Flown], Flown, dict[str, Any]]:
    """Every vehicle's flight, the intruder's, and the figures. It appears ahead of vehicle 2 and flies at it."""
    car = replace(WINDY, slowest=0.1)
    room = evasion_room(car, INTRUDER_S)
    planner = SequentialPlanner(
        "tracking", car, square(nodes), SEPARATION, tracker=tracker_for(car), room=room, backend=backend
    )
    in_turn = counted(MISSIONS, "Planning with room for an intruder")
    bookings = [planner.latest_departure(replace(mission, radius=0.15), 0.0) for mission in in_turn]
    flights = [Flown(*planner.fly(booking)) for booking in bookings]

    _, prey, _, _ = flights
    a_third = len(prey.times) // 3
    appears = prey.times[a_third]
    x, y, heading = prey.poses[a_third]
    pose = x + 0.47 * np.cos(heading), y + 0.47 * np.sin(heading), heading + np.pi
    encounter = meet_intruder(planner, car, pose, appears, INTRUDER_S)
    for vehicle, booking in encounter.replanned.items():
        times, poses = flights[vehicle]
        flights[vehicle] = Flown(
            np.concatenate([times[times < appears], encounter.times[:-1], booking.planned.times]),
            np.vstack([poses[times < appears], encounter.poses[vehicle, :-1], booking.planned.states]),
        )
    hunter = Flown(encounter.times, encounter.intruder)
    figures = {
        "departures": [round(booking.departure, 2) for booking in bookings],
        "arrivals": [round(float(flight.times[-1]), 2) for flight in flights],
        "replanned": [vehicle + 1 for vehicle in encounter.replanned],
        "least_separation": least_separation(flights),
        "least_distance_to_intruder": min(least_separation([flight, hunter]) or np.inf for flight in flights),
    }
    return flights, hunter, figures


def least_separation(flights: list[Flown]) -> float | None:
    """The least distance between any two vehicles that are in the air together."""
    gaps = []
    for (times, poses), (other_times, other_poses) in combinations(flights, 2):
        other = np.column_stack([np.interp(times, other_times, axis, np.nan, np.nan) for axis in other_poses.T[XY]])
        gaps += [gap for gap in np.hypot(*(poses[:, XY] - other).T) if np.isfinite(gap)]
    return round(float(min(gaps)), 3) if gaps else None


def run(folder: Path, backend: str) -> dict[str, Any]:
    """Plans and flies the example by each method, and sets the departures beside the published ones."""
    figure = Figure(figsize=(13.5, 9), dpi=110, layout="constrained")
    panels = iter(figure.subplots(2, 3).flat)
    figures: dict[str, Any] = {}
    table = ["| Latest departure, ours (published) | 1 | 2 | 3 | 4 | Least separation flown |", "|---" * 6 + "|"]
    for name in (*PUBLISHED, "basic_weno5"):
        method = name.removesuffix("_weno5")
        planner = plan(method, backend, "high" if name == method else "very_high")
        published = PUBLISHED[method]
        flights = [Flown(*planner.fly(booking)) for booking in planner.bookings]
        departures = [round(booking.departure, 2) for booking in planner.bookings]
        figures[name] = {
            "departures": departures,
            "published": published,
            "least_separation": least_separation(flights),
        }
        cells = (f"{ours:.2f} ({theirs:.2f})" for ours, theirs in zip(departures, published, strict=True))
        table.append(f"| {name} | {' | '.join(cells)} | {least_separation(flights)} |")
        _draw(next(panels), name.capitalize().replace("_weno5", ", by WENO5").replace("_", " "), flights, 0.1, planner)
    flights, hunter, figures["intruder"] = with_intruder(backend)
    stage("Drawing")
    axes = _draw(next(panels), "Tracking, with an intruder (black)", flights, 0.15)
    axes.plot(*hunter.poses[:, XY].T, color="black", marker="o", markevery=[0])
    scene = _draw(Figure(figsize=(6, 6), dpi=80).add_subplot(), "Tracking, with an intruder", flights, 0.15)
    scene.get_legend().remove()  # the clock takes its place
    animate(scene, [np.column_stack(each) for each in (*flights, hunter)], folder / "four-vehicles.gif")
    figures["tracking_bound"] = {"computed": round(tracker_for(WINDY).bound, 4), "published": PUBLISHED_BOUND}
    figure.supxlabel(
        "Dots are starts and circles goals. Lines are flown in the worst wind. Shading is reserved at t = -0.8."
    )
    figure.savefig(folder / "four-vehicles.png")
    (folder / "four-vehicles.md").write_text("\n".join([*table, "", EXPLANATIONS, ""]))
    return figures


def _draw(axes: Any, title: str, flights: list[Flown], radius: float, planner: SequentialPlanner | None = None) -> Any:
    for number, (mission, (times, poses)) in enumerate(zip(MISSIONS, flights, strict=True)):
        color = f"C{number}"
        axes.plot(*poses[:, XY].T, color=color, marker="o", markevery=[0], label=f"{number + 1} leaves {times[0]:.2f}")
        axes.add_patch(Circle(mission.goal, radius, fill=False, color=color))
        if planner:
            plane = planner.grid.subgrid([X, Y])
            reserved = planner.bookings[number].footprint.distance(plane, -0.8) + np.zeros(plane.shape) - SEPARATION / 2
            plots.plot(reach.GridSet(plane, reserved), axes, color=color, alpha=0.2)
            if planner.walls and not number:
                plots.plot(reach.GridSet(plane, planner.walls.on(plane)), axes, color="grey")
    axes.set(
        title=title,
        xlim=(-1, 1),
        ylim=(-1, 1),
        aspect="equal",
        xlabel="",
        ylabel="",
        xticks=[-1, 0, 1],
        yticks=[-1, 0, 1],
    )
    axes.legend(loc="upper center", ncols=2, fontsize=9)
    return axes
