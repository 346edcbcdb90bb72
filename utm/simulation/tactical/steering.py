"""The acceleration of each lead point for the next tick.

It is the one nearest to what the vehicle wants among those that, first, leave room to stop before every wall and,
second, keep its safety level up. If none keeps the level up, it is the game's own: the one that leaves it highest.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.compiled import compiled, inlined, uncounted
from utm.avoidance.holonomic import coasting_miss
from utm.simulation.dynamics import limited
from utm.simulation.flight import lead_between
from utm.simulation.tactical.sky import FLYING, TICK_S, TICKS_PER_SECOND, TRAFFIC, Sky
from utm.simulation.tactical.walls import Walls, gather, room
from utm.simulation.tactical.watch import Rules, distance_needed, level_at

_DIRECTIONS = 16
# An avoider holds its level at this share of the threshold, so that it keeps its duty until the other is past.
_HELD_SHARE = 0.8
_WARY_TICKS = 3 * TICKS_PER_SECOND
_PLACE_GAIN, _VELOCITY_GAIN = 0.6, 2.5


@compiled
def steer(sky: Sky, walls: Walls, rules: Rules, avoiders: NDArray, others: NDArray, second: int, tick: int) -> None:
    duties = np.full(len(sky.crafts), -1)
    for k in range(len(avoiders)):
        duties[avoiders[k]] = others[k]
    _steer_each(sky, walls, rules, duties, second, tick * TICK_S)


@uncounted
def _steer_each(sky: Sky, walls: Walls, rules: Rules, duties: NDArray, second: int, t: float) -> None:
    crafts = sky.crafts
    for slot in range(len(crafts)):
        craft = crafts[slot]
        if craft.status != FLYING or craft.kind == TRAFFIC:
            continue
        craft.wary = _WARY_TICKS if duties[slot] >= 0 else max(craft.wary - 1, 0)
        craft.target = duties[slot] if duties[slot] >= 0 else craft.target
        x, y, vx, vy, ax, ay, _ = lead_between(sky.points[slot], sky.velocities[slot], craft.row, craft.following)
        if craft.free:
            goal = x + (vx + ax * t / 2) * t, y + (vy + ay * t / 2) * t, vx + ax * t, vy + ay * t, ax, ay
            ax, ay = _homing(crafts, slot, goal, sky.points[slot, craft.duration], rules)
        craft.ax, craft.ay = ax, ay
        late_near_closures = walls.any_closure and not craft.on_time and not craft.fixed
        if duties[slot] >= 0 or craft.free or late_near_closures:
            _choose(craft, crafts[craft.target], duties[slot] >= 0, walls, rules, second + t)


@uncounted
def _homing(crafts: NDArray, slot: int, goal: Any, pad: NDArray, rules: Rules) -> tuple[float, float]:
    """Back to the reference, and round whom it last avoided. In a queue, to a stop."""
    craft = crafts[slot]
    x, y = goal[0] - craft.x, goal[1] - craft.y
    x, y = limited(_PLACE_GAIN * x, _PLACE_GAIN * y, math.sqrt(0.7 * craft.accel * math.hypot(x, y)))
    vx, vy = limited(goal[2] + x, goal[3] + y, craft.speed)
    ax, ay = goal[4], goal[5]
    if craft.queuing:
        vx = vy = ax = ay = 0.0
    if craft.wary and crafts[craft.target].status == FLYING:
        other = crafts[craft.target]
        radius = distance_needed(rules, craft, other) + rules.threshold
        if craft.queuing or not (other.fixed and math.hypot(pad[0] - other.x, pad[1] - other.y) < radius):
            vx, vy = _round(other.x - craft.x, other.y - craft.y, vx - other.vx, vy - other.vy, radius, craft, other)
            vx, vy = limited(vx + other.vx, vy + other.vy, craft.speed)
    ax, ay = limited(ax + _VELOCITY_GAIN * (vx - craft.vx), ay + _VELOCITY_GAIN * (vy - craft.vy), craft.accel)
    return _within_speed(craft, ax, ay)


@uncounted
def _round(x: float, y: float, vx: float, vy: float, radius: float, craft: Any, other: Any) -> tuple[float, float]:
    """Turns a relative velocity that leads into the disc at (x, y) on to a tangent.

    The game alone would often just brake, and then stand face to face with the other for ever. The side is the one
    that it is already passing on, and the right when exactly head-on.
    """
    if x * vx + y * vy <= 0 or coasting_miss(x, y, -vx, -vy, np.inf) >= radius:
        return vx, vy
    distance = math.hypot(x, y)
    leftward = (x * (craft.vy - other.vy + 0.2 * vy) - y * (craft.vx - other.vx + 0.2 * vx)) / distance
    bearing = math.atan2(y, x) + math.asin(min(radius / distance, 1.0)) * (1 if leftward > 0.05 else -1)
    return math.hypot(vx, vy) * math.cos(bearing), math.hypot(vx, vy) * math.sin(bearing)


@inlined
def _within_speed(craft: Any, ax: float, ay: float) -> tuple[float, float]:
    vx, vy = limited(craft.vx + ax * TICK_S, craft.vy + ay * TICK_S, craft.speed)
    return (vx - craft.vx) / TICK_S, (vy - craft.vy) / TICK_S


@inlined
def _after(craft: Any, ax: float, ay: float) -> tuple[float, float, float, float]:
    vx, vy = craft.vx + ax * TICK_S, craft.vy + ay * TICK_S
    return craft.x + (craft.vx + vx) / 2 * TICK_S, craft.y + (craft.vy + vy) / 2 * TICK_S, vx, vy


@uncounted
def _room_after(craft: Any, ax: float, ay: float, walls: Walls, near: int) -> float:
    x, y, vx, vy = _after(craft, ax, ay)
    half_stop = math.hypot(vx, vy) / (2 * craft.accel) + TICK_S / 2
    return min(room(walls, near, x, y, x + vx * half_stop, y + vy * half_stop, craft.margin), 0.0)


@uncounted
def _level_after(craft: Any, ax: float, ay: float, other: Any, rules: Rules) -> float:
    x, y, vx, vy = _after(craft, ax, ay)
    x, y = other.x + other.vx * TICK_S - x, other.y + other.vy * TICK_S - y
    return min(level_at(rules, craft, other, x, y, other.vx - vx, other.vy - vy), _HELD_SHARE * rules.threshold)


@uncounted
def _choose(craft: Any, other: Any, on_duty: bool, walls: Walls, rules: Rules, now: float) -> None:
    """Leaves the wanted acceleration as it is if it will do. A route itself is known to clear the lasting walls."""
    want_x, want_y, speed = craft.ax, craft.ay, math.hypot(craft.vx, craft.vy)
    reach = (speed + craft.accel * TICK_S) ** 2 / (2 * craft.accel) + 2 * TICK_S * (speed + craft.accel)
    threatened = on_duty and _level_after(craft, want_x, want_y, other, rules) < _HELD_SHARE * rules.threshold
    near = gather(walls, craft, reach, now, not (craft.free or threatened))
    if not threatened and _room_after(craft, want_x, want_y, walls, near) >= 0:
        return
    brake_x, brake_y = limited(-craft.vx / TICK_S, -craft.vy / TICK_S, craft.accel)
    least_room, best = _room_after(craft, brake_x, brake_y, walls, near), -np.inf
    heading = math.atan2(craft.vy, craft.vx)
    for option in range(-2, _DIRECTIONS):
        ax, ay = (brake_x, brake_y) if option == -2 else (want_x, want_y)
        if option >= 0:
            # Clockwise from the heading, so that a tie goes to the right.
            angle = heading - 2 * math.pi * option / _DIRECTIONS
            ax, ay = _within_speed(craft, craft.accel * math.cos(angle), craft.accel * math.sin(angle))
        score = _level_after(craft, ax, ay, other, rules) if on_duty else 0.0
        score -= 1e-3 * math.hypot(ax - want_x, ay - want_y)
        if score > best + 1e-6 and _room_after(craft, ax, ay, walls, near) >= least_room:
            best, craft.ax, craft.ay = score, ax, ay
    craft.free, craft.on_time, craft.reserved = True, False, False
    craft.evaded |= threatened
