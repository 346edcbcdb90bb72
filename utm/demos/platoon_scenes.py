"""The four published platoon scenes of Chen, Hu, Fisac, Akametalu, Mackin and Tomlin, and their pictures."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from utm.demos.progress import stage
from utm.model.geometry import X
from utm.platoons import Fleet, Highway, Rules

_COLORS = {"free": "#888", "leader": "C0", "follower": "C2", "faulty": "C1", "intruder": "black"}
_FRAME_S = 0.5


class Scene(NamedTuple):
    """A fleet that has been flown, and its highways."""

    fleet: Fleet
    highways: list[Highway]


def forming() -> Scene:
    """Five free vehicles, scattered beside a highway, become one platoon."""
    fleet = Fleet()
    highway = Highway((0, 0), np.pi / 5)
    sides = np.random.default_rng(0).choice([-1, 1], 5)
    for number, (along, side) in enumerate(zip((80, 60, 40, 20, 0), sides, strict=True), 1):
        fleet.add(str(number), highway.at(along, side * (125 - along)))
    fleet.enter("1", highway, 150)
    while not fleet.roster.members and fleet.t < 30:
        fleet.run(0.1)
    for name in "2345":
        fleet.join(name, 1)
    fleet.run(45)
    return Scene(fleet, [highway])


def intruder() -> Scene:
    """A platoon of four meets an intruder that crosses its highway, nearly head-on."""
    fleet = Fleet(Rules(spacing=10))
    highway = Highway((0, 0), -np.pi / 4)
    fleet.add_platoon(list("1234"), highway, 0, 10)
    heading = highway.heading + 9 * np.pi / 8
    fleet.add("intruder", highway.at(250, 50), 10 * np.array([np.cos(heading), np.sin(heading)]), cooperative=False)
    fleet.run(32)
    return Scene(fleet, [highway])


def change() -> Scene:
    """Two vehicles leave a platoon of four, to join one of three on a crossing highway."""
    fleet = Fleet()
    first = Highway((0, 0), 0)
    second = Highway((0, 0), np.pi / 4)
    fleet.add_platoon(list("1234"), first, -140, 0)
    other = fleet.add_platoon(list("567"), second, -60, 0)
    for name in "13":
        while fleet.craft[name].position[X] < -50 / np.sin(second.heading):
            fleet.run(0.1)
        fleet.join(name, other)
    fleet.run(25)
    return Scene(fleet, [first, second])


def malfunction() -> Scene:
    """The middle one of five fails and reverses."""
    fleet = Fleet()
    highway = Highway((0, 0), np.arctan(0.5))
    fleet.add_platoon(list("12345"), highway, 0, 10)
    fleet.run(1)
    fleet.fail("3")
    fleet.run(17)
    return Scene(fleet, [highway])


def outcome(fleet: Fleet) -> dict[str, Any]:
    """The figures of a scene that has been flown."""
    evasions = {name: [row.t for row in craft.track if row.evading] for name, craft in fleet.craft.items()}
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
    """Draws six moments of a scene, films it, and returns its figures."""
    stage("Drawing")
    fleet = scene.fleet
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
    busy = [row.t for craft in fleet.craft.values() for row in craft.track if row.evading]
    busy += [each.t for each in fleet.roster.log if each.t]
    return [0, *np.linspace(min(busy), min(max(busy) + 1, fleet.t - 2), 4), fleet.t - 0.1]


def _draw(axes: Any, scene: Scene, t: float) -> list[Any]:
    fleet, highways = scene
    axes.clear()
    for highway in highways:
        axes.plot(*np.array([highway.at(-2000), highway.at(2000)]).T, color="#8e44ad", alpha=0.15, linewidth=10)
    places = []
    for name, craft in fleet.craft.items():
        if craft.track[-1].t < t - 0.2:
            continue  # it has left the highway's level
        trail = [row for row in craft.track if row.t <= t][-160:]
        now = trail[-1]
        axes.plot([row.x for row in trail], [row.y for row in trail], color=_COLORS[now.role], linewidth=0.8)
        axes.plot(now.x, now.y, "o", color=_COLORS[now.role])
        axes.plot(now.x, now.y, "o", color="red", markersize=14, fillstyle="none", visible=now.evading)
        if craft.cooperative:
            axes.annotate(name, (now.x, now.y), (6, 6), textcoords="offset points")
            places.append((now.x, now.y))
    x, y = (np.max(places, 0) + np.min(places, 0)) / 2
    half = np.ptp(places, axis=0).max() / 2 + 35
    axes.set(xlim=(x - half, x + half), ylim=(y - half, y + half))
    axes.set(aspect="equal", title=f"t = {t:.1f} s")
    return []
