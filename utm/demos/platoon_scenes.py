"""The four published platoon scenes of Chen, Hu, Fisac, Akametalu, Mackin and Tomlin, and their pictures."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from utm.platoons import Fleet, Highway, Rules

Scene = tuple[Fleet, list[Highway]]
_COLORS = {"free": "#888", "leader": "C0", "follower": "C2", "faulty": "C1", "intruder": "black"}
_FRAME_S = 0.5


def forming() -> Scene:
    fleet, highway = Fleet(), Highway((0, 0), np.pi / 5)
    sides = np.random.default_rng(0).choice([-1, 1], 5)
    for number, (along, side) in enumerate(zip((80, 60, 40, 20, 0), sides, strict=True), 1):
        fleet.add(str(number), highway.at(along, side * (125 - along)))
    fleet.enter("1", highway, 150)
    while not fleet.roster.members and fleet.t < 30:
        fleet.run(0.1)
    for name in "2345":
        fleet.join(name, 1)
    fleet.run(45)
    return fleet, [highway]


def intruder() -> Scene:
    fleet, highway = Fleet(Rules(spacing=10)), Highway((0, 0), -np.pi / 4)
    fleet.add_platoon(list("1234"), highway, 0, 10)
    heading = highway.heading + 9 * np.pi / 8
    fleet.add("intruder", highway.at(250, 50), 10 * np.array([np.cos(heading), np.sin(heading)]), cooperative=False)
    fleet.run(32)
    return fleet, [highway]


def change() -> Scene:
    fleet, first, second = Fleet(), Highway((0, 0), 0), Highway((0, 0), np.pi / 4)
    fleet.add_platoon(list("1234"), first, -140, 0)
    other = fleet.add_platoon(list("567"), second, -60, 0)
    for name in "13":
        while fleet.craft[name].position[0] < -50 / np.sin(second.heading):
            fleet.run(0.1)
        fleet.join(name, other)
    fleet.run(25)
    return fleet, [first, second]


def malfunction() -> Scene:
    fleet, highway = Fleet(), Highway((0, 0), np.arctan(0.5))
    fleet.add_platoon(list("12345"), highway, 0, 10)
    fleet.run(1)
    fleet.fail("3")
    fleet.run(17)
    return fleet, [highway]


def outcome(fleet: Fleet) -> dict[str, Any]:
    evasions = {name: [row[0] for row in craft.track if row[4]] for name, craft in fleet.craft.items()}
    return {
        "platoons": list(fleet.roster.members.values()),
        "collision": bool(fleet.closest <= fleet.rules.distance),
        "closest_m": round(float(fleet.closest), 1),
        "evaded_from_to_s": {
            name: [round(times[0], 1), round(times[-1], 1)] for name, times in evasions.items() if times
        },
        "transitions": [f"{each.t:.1f} s: {each.flight} {each.event}" for each in fleet.roster.log if each.t],
    }


def show(scene: Scene, name: str, folder: Path) -> dict[str, Any]:
    fleet, _ = scene
    figure = Figure(figsize=(14, 9), dpi=100, layout="constrained")
    for axes, t in zip(figure.subplots(2, 3).flat, _moments(fleet), strict=True):
        _draw(axes, scene, t)
    marks = [Line2D([], [], marker="o", linestyle="", color=color, label=role) for role, color in _COLORS.items()]
    marks.append(
        Line2D([], [], marker="o", markersize=12, linestyle="", color="red", fillstyle="none", label="evading")
    )
    figure.legend(handles=marks, loc="outside lower center", ncols=6)
    figure.savefig(folder / f"{name}.png")
    movie = Figure(figsize=(6, 6), dpi=80, layout="constrained")
    axes = movie.add_subplot()
    frames = np.arange(0, fleet.t, _FRAME_S)
    FuncAnimation(movie, lambda t: _draw(axes, scene, t), frames).save(folder / f"{name}.gif", PillowWriter(6))
    return outcome(fleet)


def _moments(fleet: Fleet) -> list[float]:
    """The start, the end, and four times across whatever happened."""
    busy = [row[0] for craft in fleet.craft.values() for row in craft.track if row[4]]
    busy += [each.t for each in fleet.roster.log if each.t]
    return [0, *np.linspace(min(busy), min(max(busy) + 1, fleet.t - 2), 4), fleet.t - 0.1]


def _draw(axes: Any, scene: Scene, t: float) -> list[Any]:
    fleet, highways = scene
    axes.clear()
    for highway in highways:
        axes.plot(*np.array([highway.at(-2000), highway.at(2000)]).T, color="#8e44ad", alpha=0.15, linewidth=10)
    places = []
    for name, craft in fleet.craft.items():
        past = [row for row in craft.track if row[0] <= t]
        if craft.track[-1][0] < t - 0.2:
            continue
        _, x, y, role, evading = past[-1]
        axes.plot(*np.array([row[1:3] for row in past[-160:]]).T, color=_COLORS[role], linewidth=0.8)
        axes.plot(x, y, "o", color=_COLORS[role])
        axes.plot(x, y, "o", color="red", markersize=14, fillstyle="none", visible=evading)
        axes.annotate(name * craft.cooperative, (x, y), (6, 6), textcoords="offset points")
        places += [(x, y)] * craft.cooperative
    centre, half = (np.max(places, 0) + np.min(places, 0)) / 2, np.ptp(places, axis=0).max() / 2 + 35
    axes.set(xlim=(centre[0] - half, centre[0] + half), ylim=(centre[1] - half, centre[1] + half))
    axes.set(aspect="equal", title=f"t = {t:.1f} s")
    return []
