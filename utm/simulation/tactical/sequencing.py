"""What is decided once a second: take-offs, the use of pads, and where each vehicle is in its reference.

A vehicle in the column over a pad cannot step aside. So pads that lie too close are used by one vehicle at a time, and
none enters a column while somebody is about to cross it. A `craft` is one of the `AIRCRAFT` records.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, uncounted
from utm.model.geometry import X, Y, Z
from utm.simulation.flight import lead_between, must_wait
from utm.simulation.tactical.claims import (
    Nearby,
    claims_distance,
    hold,
    is_unclaimed,
    stopping_run,
)
from utm.simulation.tactical.conflicts import Rules, distance_needed, level_at, must_mind
from utm.simulation.tactical.segments import Segment, coasting_miss
from utm.simulation.tactical.solids import Claim
from utm.simulation.tactical.state import (
    BACK_M,
    BACK_M_S,
    DOWN,
    FLYING,
    READY,
    TRAFFIC,
    TrafficState,
    carried_by,
    leave_plan,
    phases_of,
)

# Changes of height are minded this many seconds ahead.
_LOOK_AHEAD_S = 15
# A column must be clear this much longer than it is used.
_SPARE_S = 5
# A vehicle that stands in the way of another's landing leaves at this speed.
_YIELD_M_S = 4.0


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
                _find_row(craft, state.points[slot])
                _try_to_rejoin(aircraft, slot, state.points[slot], state.velocities[slot], rules)
            _update_envelope(craft, state.points[slot], state.velocities[slot], state.states[slot])

    for slot in range(len(aircraft)):
        if aircraft[slot].status == FLYING and aircraft[slot].kind != TRAFFIC:
            _ask_to_land(aircraft, slot, state.points[slot], rules)
            _choose_next_row(aircraft, slot, state.points[slot], state.states[slot], rules)

    ready = np.array([slot for slot in range(len(aircraft)) if aircraft[slot].status == READY], np.int64)
    longest_wait_first = np.argsort(np.array([-aircraft[slot].second for slot in ready]), kind="mergesort")
    for slot in ready[longest_wait_first]:
        _update_envelope(aircraft[slot], state.points[slot], state.velocities[slot], state.states[slot])
        _ask_to_take_off(aircraft, slot, state.points[slot], rules)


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
def _find_row(craft: Any, points: NDArray) -> None:
    """Moves a vehicle that is off its reference to the row that it is abreast of."""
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
    has_excuse = craft.queuing or craft.is_commanded or (craft.blocked and not craft.walled)
    craft.stalled = 0 if row > craft.row or has_excuse else craft.stalled + 1
    craft.row = row


@uncounted
def _try_to_rejoin(aircraft: NDArray, slot: int, points: NDArray, velocities: NDArray, rules: Rules) -> None:
    """Puts a lead point that is all but back on its reference on to it, if the claim that it has there is free."""
    craft = aircraft[slot]
    row = craft.row
    lead = lead_between(points, velocities, row, row)
    distance = math.hypot(craft.x - lead.x, craft.y - lead.y)
    slip = math.hypot(craft.vx - lead.vx, craft.vy - lead.vy)
    change = points[row + 1, Z] - points[row, Z] - craft.climb
    at_its_height = abs(craft.height - points[row, Z]) < 1e-6 and abs(change) <= craft.climb_change + 1e-6
    if distance >= BACK_M or slip >= BACK_M_S or not at_its_height or craft.queuing or craft.is_commanded:
        return
    claim = Claim(stopping_run(lead, craft.accel), craft.claim_low, craft.claim_high)
    if not rules.filters or is_unclaimed(aircraft, slot, claim, rules):
        hold(craft, claim)
        craft.off_reference = False
        craft.offset = craft.yield_x = craft.yield_y = 0.0


@uncounted
def _update_envelope(craft: Any, points: NDArray, velocities: NDArray, vehicle: NDArray) -> None:
    """Sets the lead point, the margin round it, the heights taken up, and whether the vehicle can give way."""
    row, on_reference = craft.row, not craft.off_reference
    if on_reference:
        craft.x = points[row, X]
        craft.y = points[row, Y]
        craft.vx = velocities[row, X]
        craft.vy = velocities[row, Y]
        craft.height = points[row, Z]
    error = math.hypot(vehicle[X] - craft.x, vehicle[Y] - craft.y)
    craft.margin = max(craft.least_margin, error)
    craft.reserved &= craft.on_time and error <= craft.bound
    craft.fixed = on_reference and not craft.cruise_row <= row < craft.descent_row

    low = high = craft.height
    if not on_reference:
        low, high = min(low, craft.aim), max(high, craft.aim)
    elif row >= craft.descent_row:
        low = points[craft.last_row, Z]
    else:
        for ahead in range(row, min(max(row + _LOOK_AHEAD_S, craft.cruise_row), craft.descent_row) + 1):
            low, high = min(low, points[ahead, Z]), max(high, points[ahead, Z])
    craft.low = low - craft.vertical_radius
    craft.high = high + craft.vertical_radius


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
def _claim_column(aircraft: NDArray, slot: int, end: float, rules: Rules) -> bool:
    """Claims the column from a vehicle's height to the height `end`, if that is free."""
    craft = aircraft[slot]
    claim = Claim(Segment(craft.x, craft.y, craft.x, craft.y), min(craft.height, end), max(craft.height, end))
    if rules.filters and not is_unclaimed(aircraft, slot, claim, rules):
        return False
    hold(craft, claim)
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
        craft.landing = craft.heedless or _pad_is_free(aircraft, slot, x, y, rules)
        craft.queuing = not craft.landing
        if craft.landing:
            craft.pad_x = x
            craft.pad_y = y
        else:
            craft.pad_x = craft.pad_y = np.nan
            leave_plan(craft)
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
    elif row == craft.descent_row and not craft.heedless:
        below = craft.high - 2 * craft.vertical_radius - rules.vertical / 2
        is_clear = _column_is_clear(aircraft, slot, below, craft.hold_row - row, rules)
        if not (is_clear and _claim_column(aircraft, slot, points[craft.last_row, Z], rules)):
            craft.next_row = row
            craft.on_time = False


@uncounted
def _ask_to_take_off(aircraft: NDArray, slot: int, points: NDArray, rules: Rules) -> None:
    craft = aircraft[slot]
    has_pad = _pad_is_free(aircraft, slot, craft.x, craft.y, rules)
    is_clear = has_pad and not craft.barred and _column_is_clear(aircraft, slot, np.inf, craft.cruise_row, rules)
    if is_clear and _claim_column(aircraft, slot, points[craft.cruise_row, Z], rules):
        craft.status = FLYING
        craft.second = 0
        craft.next_row = 1
        craft.pad_x = craft.x
        craft.pad_y = craft.y
    else:
        craft.second += 1
        craft.on_time = False


@compiled
def make_way(aircraft: NDArray, near: Nearby, rules: Rules) -> None:
    """Sends each vehicle that stands over the pad of another, which is waiting to land, away from that pad.

    Of two that stand over each other's pads, the one that is nearer to its own stays.
    """
    for slot in range(len(aircraft)):
        craft = aircraft[slot]
        was_yielding = bool(craft.yield_x or craft.yield_y)
        craft.yield_x = craft.yield_y = 0.0
        if craft.status != FLYING or not craft.off_reference or not (craft.queuing or craft.blocked or was_yielding):
            continue
        for other_slot in near.slots[near.first[slot] : near.first[slot + 1]]:
            other = aircraft[other_slot]
            x, y = craft.x - other.pad_x + 1e-3, craft.y - other.pad_y
            distance = math.hypot(x, y)
            stands_over = other.landing and distance < claims_distance(rules, craft, other) + rules.threshold
            if stands_over and _to_its_pad(other) < _to_its_pad(craft):
                craft.yield_x += _YIELD_M_S * x / distance
                craft.yield_y += _YIELD_M_S * y / distance


@uncounted
def _to_its_pad(craft: Any) -> float:
    return math.hypot(craft.pad_x - craft.x, craft.pad_y - craft.y) if craft.landing else np.inf
