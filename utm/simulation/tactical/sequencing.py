"""What is decided once a second: take-offs, the use of pads, and where each vehicle is in its reference.

A vehicle in the column over a pad cannot step aside. So pads that lie too close are used by one vehicle at a time, and
none enters a column while somebody is about to cross it. A `craft` is one of the `AIRCRAFT` records.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, uncounted
from utm.avoidance.holonomic import coasting_miss
from utm.model.geometry import X, Y, Z
from utm.simulation.flight import must_wait
from utm.simulation.tactical.conflicts import Rules, distance_needed, level_at, must_mind
from utm.simulation.tactical.state import (
    DOWN,
    FLYING,
    READY,
    TRAFFIC,
    TrafficState,
    allowed_height,
    carried_by,
    phases_of,
)

# Changes of height are minded this many seconds ahead.
_LOOK_AHEAD_S = 15
# A column must be clear this much longer than it is used.
_SPARE_S = 5
# A lead point this near its reference, in place and in velocity, is back on it.
_BACK_M = 0.15
_BACK_M_S = 0.1


@compiled
def begin_second(state: TrafficState, rules: Rules) -> None:
    """Updates where everyone is, and then decides who may go on, land or take off."""
    aircraft = state.aircraft
    for slot in range(len(aircraft)):
        craft = aircraft[slot]
        if craft.status == FLYING and craft.kind == TRAFFIC:
            _follow_track(craft, state.points[slot])
        elif craft.status == FLYING:
            if craft.off_reference:
                _find_row(craft, state.points[slot], state.velocities[slot], state.states[slot, Z])
            _update_envelope(craft, state.points[slot], state.velocities[slot], state.states[slot])

    for slot in range(len(aircraft)):
        if aircraft[slot].status == FLYING and aircraft[slot].kind != TRAFFIC:
            _ask_to_land(aircraft, slot, state.points[slot], rules)
            _choose_next_row(aircraft, slot, state.points[slot], state.states[slot], rules)

    ready = np.array([slot for slot in range(len(aircraft)) if aircraft[slot].status == READY], np.int64)
    longest_wait_first = np.argsort(np.array([-aircraft[slot].second for slot in ready]), kind="mergesort")
    for slot in ready[longest_wait_first]:
        _update_envelope(aircraft[slot], state.points[slot], state.velocities[slot], state.states[slot])
        _ask_to_take_off(aircraft, slot, rules)


@uncounted
def _follow_track(craft: Any, points: NDArray) -> None:
    here = points[craft.row]
    following = points[craft.row + 1]
    craft.next_row = craft.row + 1
    craft.x = here[X]
    craft.y = here[Y]
    craft.vx = following[X] - here[X]
    craft.vy = following[Y] - here[Y]
    height_soon = here[Z] + (following[Z] - here[Z]) * _LOOK_AHEAD_S
    craft.low = min(here[Z], height_soon) - craft.vertical_radius
    craft.high = max(here[Z], height_soon) + craft.vertical_radius


@uncounted
def _find_row(craft: Any, points: NDArray, velocities: NDArray, height: float) -> None:
    """Moves a vehicle that is off its reference to the row that it is abreast of, and notes if it is back on it."""
    row = craft.row
    while row < craft.descent_row:
        step_x = points[row + 1, X] - points[row, X]
        step_y = points[row + 1, Y] - points[row, Y]
        x, y = craft.x - points[row, X], craft.y - points[row, Y]
        spacing = math.hypot(step_x, step_y)
        past_halfway = x * step_x + y * step_y > spacing**2 / 2
        # Where the reference is slow or hovers, being near is enough, but then it takes its time.
        creeps = row == craft.row and math.hypot(x, y) + spacing < 4 and not craft.queuing
        if not (creeps or past_halfway):
            break
        row += 1
    craft.stalled = 0 if row > craft.row or craft.queuing else craft.stalled + 1
    craft.row = row

    off_height = max(abs(height - points[row, Z]) - craft.vertical_radius, 0.0)
    distance = math.hypot(craft.x - points[row, X], craft.y - points[row, Y]) + off_height
    slip = math.hypot(craft.vx - velocities[row, X], craft.vy - velocities[row, Y])
    if distance < _BACK_M and slip < _BACK_M_S:
        craft.off_reference = craft.queuing


@uncounted
def _update_envelope(craft: Any, points: NDArray, velocities: NDArray, vehicle: NDArray) -> None:
    """Sets the lead point, the margin round it, the heights taken up, and whether the vehicle can give way."""
    row, on_reference = craft.row, not craft.off_reference
    if on_reference:
        craft.x = points[row, X]
        craft.y = points[row, Y]
        craft.vx = velocities[row, X]
        craft.vy = velocities[row, Y]
    error = math.hypot(vehicle[X] - craft.x, vehicle[Y] - craft.y)
    craft.margin = max(craft.least_margin, error)
    craft.reserved &= craft.on_time and error <= craft.bound
    craft.fixed = on_reference and not craft.cruise_row <= row < craft.descent_row

    craft.z = craft.low = craft.high = vehicle[Z]
    if on_reference and row >= craft.descent_row:
        craft.low = points[craft.last_row, Z]
        craft.high = max(craft.high, points[row, Z] + craft.vertical_radius)
        return
    last_minded = min(max(row + _LOOK_AHEAD_S, craft.cruise_row), craft.descent_row)
    for ahead in range(row, last_minded + 1):
        height = allowed_height(craft, points[ahead, Z])
        craft.low = min(craft.low, height - craft.vertical_radius)
        craft.high = max(craft.high, height + craft.vertical_radius)


@uncounted
def _pad_is_free(aircraft: NDArray, slot: int, x: float, y: float, rules: Rules) -> bool:
    """Whether nobody whom this vehicle must mind has the use of a pad near the given one."""
    craft = aircraft[slot]
    for other_slot in range(len(aircraft)):
        other = aircraft[other_slot]
        if other_slot != slot and other.status in (FLYING, DOWN) and not (craft.reserved and other.reserved):
            needed = distance_needed(rules, craft, other) + rules.threshold
            if (other.pad_x - x) ** 2 + (other.pad_y - y) ** 2 < needed**2:
                return False
    return True


@uncounted
def _column_is_clear(aircraft: NDArray, slot: int, below: float, seconds: float, rules: Rules) -> bool:
    """Whether nobody lower than `below` is about to cross this vehicle's column within so many seconds."""
    craft = aircraft[slot]
    for other_slot in range(len(aircraft)):
        other = aircraft[other_slot]
        if other_slot != slot and other.status == FLYING and other.low < below and must_mind(rules, craft, other):
            x, y = other.x - craft.x, other.y - craft.y
            if coasting_miss(x, y, other.vx, other.vy, seconds + _SPARE_S) < distance_needed(rules, craft, other):
                return False
            if not other.fixed and level_at(rules, other, craft, x, y, other.vx, other.vy) < rules.threshold / 2:
                return False
    return True


@uncounted
def _ask_to_land(aircraft: NDArray, slot: int, points: NDArray, rules: Rules) -> None:
    """Claims the destination pad, early enough to stop well short of it and queue. Gives the origin pad back."""
    craft = aircraft[slot]
    if craft.landing or craft.row < craft.cruise_row:
        return
    x, y = points[craft.last_row, X], points[craft.last_row, Y]
    apart = distance_needed(rules, craft, craft)
    wind_x, wind_y = carried_by(craft)
    fastest = craft.speed + math.hypot(wind_x, wind_y)
    near = 2 * (apart + rules.threshold) + fastest**2 / (2 * craft.accel) + fastest
    if craft.queuing or math.hypot(x - craft.x, y - craft.y) < near:
        craft.landing = _pad_is_free(aircraft, slot, x, y, rules)
        craft.queuing = not craft.landing
        if craft.landing:
            craft.pad_x = x
            craft.pad_y = y
        else:
            craft.pad_x = craft.pad_y = np.nan
            craft.off_reference = True
            craft.on_time = craft.reserved = craft.fixed = False
    elif not math.hypot(craft.pad_x - craft.x, craft.pad_y - craft.y) < apart:
        craft.pad_x = craft.pad_y = np.nan


@uncounted
def _choose_next_row(aircraft: NDArray, slot: int, points: NDArray, vehicle: NDArray, rules: Rules) -> None:
    """A vehicle goes on a row a second, unless the wind or somebody under it keeps it from going down."""
    craft = aircraft[slot]
    row = craft.row
    craft.next_row = row + 1
    if craft.off_reference:
        craft.next_row = min(row + 1, craft.descent_row)
    elif must_wait(points, row, phases_of(craft), vehicle, craft.bound):
        craft.next_row = row
        craft.waited += 1
        craft.on_time = False
    elif row == craft.descent_row:
        below = craft.high - 2 * craft.vertical_radius - rules.vertical / 2
        if not _column_is_clear(aircraft, slot, below, craft.hold_row - row, rules):
            craft.next_row = row
            craft.on_time = False


@uncounted
def _ask_to_take_off(aircraft: NDArray, slot: int, rules: Rules) -> None:
    craft = aircraft[slot]
    has_pad = _pad_is_free(aircraft, slot, craft.x, craft.y, rules)
    if has_pad and not craft.barred and _column_is_clear(aircraft, slot, np.inf, craft.cruise_row, rules):
        craft.status = FLYING
        craft.second = 0
        craft.next_row = 1
        craft.pad_x = craft.x
        craft.pad_y = craft.y
    else:
        craft.second += 1
        craft.on_time = False
