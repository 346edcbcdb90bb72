"""Pictures of a reach-avoid game."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from utm.games import Arena, Defense, Outcome
from utm.model import Airspace, Player
from utm.model.geometry import Bounds
from utm.report.basemap import RED, STYLE, fill
from utm.report.verdict import raid_verdict
from utm.simulation.interception import Interception

BLUE = "#1455b8"
_PALE_BLUE = "#cfe0f7"
_GREEN = "#1b7a43"
_FATE_MARKS = {"captured": "X", "through": "*", "held off": "o"}
_NODES = 121


def draw_arena(axes: Axes, arena: Arena) -> None:
    """Draws an arena's obstacles and target, and fits the view to it."""
    fill(axes, np.array([arena.obstacles]), "", facecolor="#55524d", linewidth=0, zorder=2)
    fill(axes, np.array([arena.target]), "", facecolor="#8fd6a4", edgecolor=_GREEN, zorder=2)
    west, south, east, north = arena.bounds
    axes.set(xlim=(west, east), ylim=(south, north), aspect="equal", xticks=[], yticks=[])


def draw_play(axes: Axes, outcome: Outcome, teams: Sequence[Sequence[Player]], step: int | None = None) -> None:
    """Draws the ways of both `teams`, attackers then defenders, up to a step. By default that is the last."""
    step = len(outcome.times) - 1 if step is None else step
    for team, places, color, mark in zip(teams, (outcome.attackers, outcome.defenders), (RED, BLUE), "^s", strict=True):
        for k, player in enumerate(team):
            axes.plot(*places[: step + 1, k].T, color=color, linewidth=1.4, zorder=3)
            axes.plot(*places[0, k], mark, color=color, zorder=4)
            axes.annotate(player.name[:20], places[0, k], (5, 5), textcoords="offset points", color=color, size=10)
            end = _FATE_MARKS[outcome.fates[k]] if color == RED and step >= outcome.ends[k] else "."
            axes.plot(*places[step, k], end, color=color, markersize=10, zorder=4)


def shade_wins(axes: Axes, defense: Defense, attacker: Player, defenders: Sequence[Player], moving: str) -> None:
    """Shades where the `moving` side, "attacker" or "defender", could stand for some defender to win."""
    grid = defense.arena.grid_of(_NODES)
    leads = [
        defense.lead(attacker, each, grid.states, np.array(each.position, float))
        if moving == "attacker"
        else defense.lead(attacker, each, np.array(attacker.position, float), grid.states)
        for each in defenders
    ]
    span = defense.arena.capture
    axes.contourf(*grid.axes, np.max(leads, axis=0).clip(-span, span).T, [0, 2 * span], colors=[_PALE_BLUE], zorder=1)


def key_to_marks(shaded: str) -> list[Any]:
    """The legend's entries for a picture of a game. `shaded` is the label of its shaded region."""
    marks = [
        ("^", RED, "Attacker"),
        ("s", BLUE, "Defender"),
        *((mark, RED, fate.capitalize()) for fate, mark in _FATE_MARKS.items()),
    ]
    return [
        *(Line2D([], [], marker=mark, color=color, linestyle="", label=label) for mark, color, label in marks),
        Patch(color="#8fd6a4", label="Protected area"),
        Patch(color="#55524d", label="Obstacle"),
        Patch(color=_PALE_BLUE, label=shaded),
    ]


def draw_interception(played: Interception, airspace: Airspace) -> Figure:
    """interception.png: how a raid went, over the regions in which the defence wins."""
    raid, defense = played.raid, played.defense
    fastest = max(raid.rogues, key=lambda each: each.speed)
    slowest = min(raid.defenders, key=lambda each: each.speed)
    with rc_context(STYLE):
        figure = Figure(figsize=(12.8, 7.2), dpi=150, layout="constrained")
        left, right = figure.subplots(1, 2)
        shade_wins(left, defense, fastest, raid.defenders, "attacker")
        left.set_title(f"From where a lone rogue at {fastest.speed:g} m/s is stopped", size=12)
        shade_wins(right, defense, fastest, [slowest], "defender")
        right.set_title(f"From where a defender at {slowest.speed:g} m/s stops {fastest.name[:20]}", size=12)
        for axes in left, right:
            fill(axes, airspace.water.shapes, "", fill=False, edgecolor="#7fa6bf", zorder=2)
            low = airspace.buildings.tree.query(shapely.box(*raid.bounds))
            fill(axes, airspace.buildings.shapes[low], "", facecolor="#00000018", linewidth=0, zorder=1.5)
            draw_arena(axes, defense.arena)
            draw_play(axes, played.outcome, (raid.rogues, raid.defenders))
            axes.set_xlabel(f"{Bounds(*raid.bounds).width:,.0f} m across, at {played.keys.altitude_m:g} m", size=10)
        figure.suptitle(raid_verdict(played.summary), weight="bold", size=13)
        figure.legend(handles=key_to_marks("Defence wins"), loc="outside lower center", ncols=8, fontsize=10)
        figure.draw_without_rendering()
    return figure
