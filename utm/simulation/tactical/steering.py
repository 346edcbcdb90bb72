"""The acceleration of each lead point for the next tick. A `craft` is one of the `AIRCRAFT` records.

It is the one nearest to what the vehicle wants among those that, first, leave room to stop before every solid and,
second, keep its safety level up. If none keeps the level up, it is the game's own: the one that leaves it highest.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, inlined, uncounted
from utm.model.geometry import X, Y
from utm.simulation.dynamics import limited
from utm.simulation.flight import lead_between
from utm.simulation.steps import Lead
from utm.simulation.tactical.claims import stopping_run
from utm.simulation.tactical.conflicts import Rules, distance_needed, level_at
from utm.simulation.tactical.segments import coasting_miss
from utm.simulation.tactical.solids import Claim, Solids, gather, room, room_in_band
from utm.simulation.tactical.state import (
    FLYING,
    TICK_S,
    TICKS_PER_SECOND,
    TRAFFIC,
    TrafficState,
    carried_by,
    leave_plan,
)

DIRECTIONS = 16
# The options before those directions.
_BRAKE, _AS_WANTED = -2, -1
# An avoider holds its level at this share of the threshold, so that it keeps its duty until the other is past.
_HELD_SHARE = 0.8
WARY_TICKS = 3 * TICKS_PER_SECOND
_PLACE_GAIN = 0.6
_VELOCITY_GAIN = 2.5
_NO_DUTY = -1
_ROUNDING_M = 1e-6


@compiled
def steer(
    state: TrafficState, world: Solids, rules: Rules, duties: tuple[NDArray, NDArray], second: int, tick: int
) -> None:
    """Sets every vehicle's acceleration. `duties` has the slots of those that must avoid, and of whom each avoids."""
    avoiders, others = duties
    duty_of = np.full(len(state.aircraft), _NO_DUTY)
    for k in range(len(avoiders)):
        duty_of[avoiders[k]] = others[k]
    _steer_each(state, world, rules, duty_of, second, tick * TICK_S)


@uncounted
def _steer_each(state: TrafficState, world: Solids, rules: Rules, duty_of: NDArray, second: int, t: float) -> None:
    """`t` is the time within the second."""
    aircraft = state.aircraft
    for slot in range(len(aircraft)):
        craft = aircraft[slot]
        if craft.status != FLYING or craft.kind == TRAFFIC:
            continue
        on_duty = duty_of[slot] != _NO_DUTY
        if on_duty:
            craft.wary = WARY_TICKS
            craft.avoids = duty_of[slot]
        else:
            craft.wary = max(craft.wary - 1, 0)

        planned = lead_between(state.points[slot], state.velocities[slot], craft.row, craft.next_row)
        craft.ax = planned.ax
        craft.ay = planned.ay
        if craft.is_commanded:
            vx, vy = _no_faster(craft, craft.commanded_vx, craft.commanded_vy)
            craft.ax, craft.ay = _towards(craft, vx, vy, 0.0, 0.0)
            if not rules.filters:
                continue
        elif craft.off_reference:
            pad = state.points[slot, craft.last_row]
            craft.ax, craft.ay = _homing(craft, aircraft[craft.avoids], _later(planned, t), pad, rules)
        late_near_closures = world.any_closure and not (craft.on_time or craft.fixed or craft.heedless)
        if on_duty or craft.off_reference or late_near_closures:
            _choose(craft, aircraft[craft.avoids], on_duty, world, rules, second + t)


@uncounted
def _later(lead: Lead, t: float) -> Lead:
    x = lead.x + (lead.vx + lead.ax * t / 2) * t
    y = lead.y + (lead.vy + lead.ay * t / 2) * t
    return Lead(x, y, lead.vx + lead.ax * t, lead.vy + lead.ay * t, lead.ax, lead.ay)


@uncounted
def _homing(craft: Any, other: Any, goal: Lead, pad: NDArray, rules: Rules) -> tuple[float, float]:
    """The acceleration back to the reference, and round the `other` whom it last avoided. In a queue, to a stop."""
    x, y = goal.x - craft.x, goal.y - craft.y
    can_brake_from = math.sqrt(0.7 * craft.accel * math.hypot(x, y))
    closing_x, closing_y = limited(_PLACE_GAIN * x, _PLACE_GAIN * y, can_brake_from)
    vx, vy = _no_faster(craft, goal.vx + closing_x, goal.vy + closing_y)
    ax, ay = goal.ax, goal.ay
    if craft.queuing or craft.yield_x or craft.yield_y:
        vx, vy = craft.yield_x, craft.yield_y
        ax = ay = 0.0

    if craft.wary and other.status == FLYING:
        radius = distance_needed(rules, craft, other) + rules.threshold
        other_is_over_pad = other.fixed and math.hypot(pad[X] - other.x, pad[Y] - other.y) < radius
        if craft.queuing or not other_is_over_pad:
            vx, vy = _passing(craft, other, vx - other.vx, vy - other.vy, radius)
            vx, vy = _no_faster(craft, vx + other.vx, vy + other.vy)
    return _towards(craft, vx, vy, ax, ay)


@uncounted
def _towards(craft: Any, vx: float, vy: float, ax: float, ay: float) -> tuple[float, float]:
    """The acceleration that takes a lead point to a velocity, which itself changes at (ax, ay)."""
    ax, ay = limited(ax + _VELOCITY_GAIN * (vx - craft.vx), ay + _VELOCITY_GAIN * (vy - craft.vy), craft.accel)
    return within_speed(craft, ax, ay)


@uncounted
def _passing(craft: Any, other: Any, vx: float, vy: float, radius: float) -> tuple[float, float]:
    """Turns a relative velocity that leads into the disc round the other on to a tangent.

    The game alone would often just brake, and then stand face to face with the other for ever. The side is the one
    that it is already passing on, and the right when exactly head-on.
    """
    x, y = other.x - craft.x, other.y - craft.y
    if x * vx + y * vy <= 0 or coasting_miss(x, y, -vx, -vy, np.inf) >= radius:
        return vx, vy
    distance = math.hypot(x, y)
    leftward = (x * (craft.vy - other.vy + 0.2 * vy) - y * (craft.vx - other.vx + 0.2 * vx)) / distance
    side = 1 if leftward > 0.05 else -1
    bearing = math.atan2(y, x) + math.asin(min(radius / distance, 1.0)) * side
    speed = math.hypot(vx, vy)
    return speed * math.cos(bearing), speed * math.sin(bearing)


@inlined
def _no_faster(craft: Any, vx: float, vy: float) -> tuple[float, float]:
    """The nearest velocity that is within the top speed."""
    wind_x, wind_y = carried_by(craft)
    air_x, air_y = limited(vx - wind_x, vy - wind_y, craft.speed)
    return air_x + wind_x, air_y + wind_y


@inlined
def within_speed(craft: Any, ax: float, ay: float) -> tuple[float, float]:
    """An acceleration, cut back so that a tick of it does not pass the top speed."""
    vx, vy = _no_faster(craft, craft.vx + ax * TICK_S, craft.vy + ay * TICK_S)
    return (vx - craft.vx) / TICK_S, (vy - craft.vy) / TICK_S


@inlined
def braking(craft: Any) -> tuple[float, float]:
    """The acceleration that stops a lead point soonest, on a straight line."""
    return limited(-craft.vx / TICK_S, -craft.vy / TICK_S, craft.accel)


@inlined
def stopping_reach(craft: Any) -> float:
    """How far from a lead point its stop can end, after any step."""
    speed = math.hypot(craft.vx, craft.vy)
    return (speed + craft.accel * TICK_S) ** 2 / (2 * craft.accel) + 2 * TICK_S * (speed + craft.accel)


@inlined
def after_tick(craft: Any, ax: float, ay: float) -> Lead:
    """The lead point after a tick of this acceleration."""
    vx, vy = craft.vx + ax * TICK_S, craft.vy + ay * TICK_S
    return Lead(craft.x + (craft.vx + vx) / 2 * TICK_S, craft.y + (craft.vy + vy) / 2 * TICK_S, vx, vy, ax, ay)


@uncounted
def _room_after(craft: Any, ax: float, ay: float, world: Solids, count: int) -> float:
    """Zero if, after a tick of this acceleration, it can still stop clear of the map and in the band. Or less."""
    run = stopping_run(after_tick(craft, ax, ay), craft.accel)
    left = room(world, count, Claim(run, craft.claim_low, craft.claim_high), craft)
    if craft.off_reference:
        left = min(left, room_in_band(world, run, craft))
    return left if left < -_ROUNDING_M else 0.0


@uncounted
def _level_after(craft: Any, ax: float, ay: float, other: Any, rules: Rules) -> float:
    """The safety level after a tick of this acceleration, up to the level that an avoider holds."""
    lead = after_tick(craft, ax, ay)
    x = other.x + other.vx * TICK_S - lead.x
    y = other.y + other.vy * TICK_S - lead.y
    level = level_at(rules, craft, other, x, y, other.vx - lead.vx, other.vy - lead.vy)
    return min(level, _HELD_SHARE * rules.threshold)


@uncounted
def _choose(craft: Any, other: Any, on_duty: bool, world: Solids, rules: Rules, now: float) -> None:
    """Replaces the wanted acceleration, unless it will do. A route itself is known to clear the lasting world."""
    want_x, want_y = craft.ax, craft.ay
    threatened = on_duty and _level_after(craft, want_x, want_y, other, rules) < _HELD_SHARE * rules.threshold
    closures_only = not (craft.off_reference or threatened)
    count = gather(world, craft, stopping_reach(craft), now, not closures_only)
    if not threatened and _room_after(craft, want_x, want_y, world, count) >= 0:
        return

    brake_x, brake_y = braking(craft)
    least_room = _room_after(craft, brake_x, brake_y, world, count)
    heading = math.atan2(craft.vy, craft.vx)
    best = -np.inf
    for option in range(_BRAKE, DIRECTIONS):
        if option == _BRAKE:
            ax, ay = brake_x, brake_y
        elif option == _AS_WANTED:
            ax, ay = want_x, want_y
        else:  # clockwise from the heading, so that a tie goes to the right
            angle = heading - 2 * math.pi * option / DIRECTIONS
            ax, ay = within_speed(craft, craft.accel * math.cos(angle), craft.accel * math.sin(angle))
        score = _level_after(craft, ax, ay, other, rules) if on_duty else 0.0
        score -= 1e-3 * math.hypot(ax - want_x, ay - want_y)
        if score > best + 1e-6 and _room_after(craft, ax, ay, world, count) >= least_room:
            best = score
            craft.ax = ax
            craft.ay = ay
    craft.walled |= not threatened
    leave_plan(craft)
    craft.evaded |= threatened
