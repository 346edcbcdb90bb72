"""The four-vehicle example of Chen, Bansal, Fisac and Tomlin, by every method, and with an intruder."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.typing import NDArray

import reach
from reach import plots, shapes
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
SEPARATION, PUBLISHED_BOUND, INTRUDER_S = 0.1, 0.075, 0.25
WINDY = Car(0.5, 1, 1, wind=0.1, drift=0.2)
WALLS = shapes.box([-0.1, -np.inf], [0.1, -0.3]) | shapes.box([-0.1, 0.3], [0.1, 0.6])
Flight = tuple[NDArray, NDArray]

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


def square(nodes: tuple[int, int, int]) -> reach.Grid:
    return reach.Grid([-1, -1, 0], [1, 1, 2 * np.pi], nodes, periodic=[2])


def tracker_for(car: Car) -> CarTracker:
    grid = reach.Grid([-0.14, -0.14, -0.7], [0.14, 0.14, 0.7], (33, 33, 32))
    return track_car(car, Car(0.75, 0.75, 0.6), grid, step=0.002, tolerance=2e-4, window=2, watch=0.09)


def plan(method: str, backend: str = "auto", basic_accuracy: str = "high") -> SequentialPlanner:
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
    for number, mission in enumerate(MISSIONS):
        planner.latest_departure(mission, 0.2 * number if method == "basic" else 0.0)
    return planner


def with_intruder(
    backend: str = "auto", nodes: tuple[int, int, int] = (61, 61, 48)
) -> tuple[list[Flight], Flight, dict[str, Any]]:
    """Every vehicle's flight, the intruder's, and the figures. It appears ahead of vehicle 2 and flies at it."""
    car = replace(WINDY, slowest=0.1)
    planner = SequentialPlanner(
        *("tracking", car, square(nodes), SEPARATION),
        tracker=tracker_for(car),
        room=evasion_room(car, INTRUDER_S),
        backend=backend,
    )
    bookings = [planner.latest_departure(replace(mission, radius=0.15), 0.0) for mission in MISSIONS]
    flights = [planner.fly(booking) for booking in bookings]
    times, poses = flights[1]
    appears, (x, y, heading) = times[len(times) // 3], poses[len(times) // 3]
    pose = x + 0.47 * np.cos(heading), y + 0.47 * np.sin(heading), heading + np.pi
    encounter = meet_intruder(planner, car, pose, appears, INTRUDER_S)
    for vehicle, booking in encounter.replanned.items():
        times, poses = flights[vehicle]
        flights[vehicle] = (
            np.concatenate([times[times < appears], encounter.times[:-1], booking.planned.times]),
            np.vstack([poses[times < appears], encounter.poses[vehicle, :-1], booking.planned.states]),
        )
    hunter = encounter.times, encounter.intruder
    figures = {
        "departures": [round(booking.departure, 2) for booking in bookings],
        "arrivals": [round(float(times[-1]), 2) for times, _ in flights],
        "replanned": [vehicle + 1 for vehicle in encounter.replanned],
        "least_separation": least_separation(flights),
        "least_distance_to_intruder": min(least_separation([flight, hunter]) or np.inf for flight in flights),
    }
    return flights, hunter, figures


def least_separation(flights: list[Flight]) -> float | None:
    """Of any two vehicles that are in the air together."""
    gaps = []
    for (times, poses), (other_times, other_poses) in combinations(flights, 2):
        other = np.column_stack([np.interp(times, other_times, axis, np.nan, np.nan) for axis in other_poses.T[:2]])
        gaps += [gap for gap in np.hypot(*(poses[:, :2] - other).T) if np.isfinite(gap)]
    return round(float(min(gaps)), 3) if gaps else None


def run(folder: Path, backend: str) -> dict[str, Any]:
    figure = Figure(figsize=(13.5, 9), dpi=110, layout="constrained")
    panels = iter(figure.subplots(2, 3).flat)
    figures: dict[str, Any] = {}
    table = ["| Latest departure, ours (published) | 1 | 2 | 3 | 4 | Least separation flown |", "|---" * 6 + "|"]
    for name in (*PUBLISHED, "basic_weno5"):
        method = name.removesuffix("_weno5")
        planner, published = plan(method, backend, "high" if name == method else "very_high"), PUBLISHED[method]
        flights = [planner.fly(booking) for booking in planner.bookings]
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
    axes = _draw(next(panels), "Tracking, with an intruder (black)", flights, 0.15)
    axes.plot(*hunter[1][:, :2].T, color="black", marker="o", markevery=[0])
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


def _draw(axes: Any, title: str, flights: list[Flight], radius: float, planner: SequentialPlanner | None = None) -> Any:
    for number, (mission, (times, poses)) in enumerate(zip(MISSIONS, flights, strict=True)):
        color = f"C{number}"
        axes.plot(*poses[:, :2].T, color=color, marker="o", markevery=[0], label=f"{number + 1} leaves {times[0]:.2f}")
        axes.add_patch(Circle(mission.goal, radius, fill=False, color=color))
        if planner:
            plane = planner.grid.subgrid([0, 1])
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
