"""Each lead point's rate of climb for the next second. A `craft` is one of the `AIRCRAFT` records.

A vehicle that others keep from going on moves to the nearest level at which its way is free, and comes back once its
own is. Vehicles choose in turn and see each other's choices, so of two that face each other, just one moves.
"""

import math
from typing import Any

from numpy.typing import NDArray

from reach.runtime.compiled import compiled, inlined, uncounted
from utm.model.geometry import X, Y, Z
from utm.simulation.tactical.claims import (
    Nearby,
    blocker,
    claim_of,
    eased,
    foresight,
    hold,
    level_height,
    must_respect,
    overlap,
)
from utm.simulation.tactical.conflicts import Rules
from utm.simulation.tactical.segments import Segment
from utm.simulation.tactical.solids import Claim, Solids, gather, room
from utm.simulation.tactical.state import FLYING, TRAFFIC, TrafficState, leave_plan
from utm.simulation.tactical.steering import stopping_reach

# A vehicle seeks another level when the filter has changed so many of a second's steps.
BLOCKED_TICKS = 3
_LEVELS_EACH_WAY = 12
# A commanded climb aims at the height that it would reach in this long, if the map allows that.
_COMMANDED_AHEAD_S = 60
_SPARE_M = 0.2
_ROUNDING_M = 1e-6


@compiled
def choose_climbs(state: TrafficState, near: Nearby, world: Solids, rules: Rules, second: int) -> None:
    """Sets every vehicle's rate of climb, and the heights of its claim."""
    aircraft = state.aircraft
    for slot in range(len(aircraft)):
        craft = aircraft[slot]
        if craft.status != FLYING or craft.kind == TRAFFIC:
            continue
        others = near.slots[near.first[slot] : near.first[slot + 1]]
        points = state.points[slot]
        _look_ahead(craft, points, rules)
        planned = points[craft.next_row, Z] - points[craft.row, Z]
        if craft.fixed:
            _in_column(craft, points, planned)
        elif craft.off_reference or not _try_climb(aircraft, others, slot, planned, world, rules, second):
            leave_plan(craft)
            _off_reference(aircraft, others, slot, points, world, rules, second)
        craft.blocked = 0
        craft.walled = False


@uncounted
def _look_ahead(craft: Any, points: NDArray, rules: Rules) -> None:
    """Notes the place on its route that it is heading for, and the height that it wants there."""
    row = craft.row
    reach = foresight(rules, craft) ** 2
    while row < craft.descent_row and (points[row, X] - craft.x) ** 2 + (points[row, Y] - craft.y) ** 2 < reach:
        row += 1
    craft.ahead_x, craft.ahead_y = points[row, X], points[row, Y]
    if not craft.off_reference:
        craft.aim = craft.height


@uncounted
def _in_column(craft: Any, points: NDArray, climb: float) -> None:
    """It holds all of the column that it has yet to pass, from the second in which it enters that."""
    craft.climb = climb
    if craft.row < craft.cruise_row:
        end = points[craft.cruise_row, Z]
    else:
        end = points[craft.last_row, Z] if craft.next_row > craft.descent_row else craft.height
    craft.claim_low = min(craft.height, craft.height + climb, end)
    craft.claim_high = max(craft.height, craft.height + climb, end)


@inlined
def _claim_to(craft: Any, height: float) -> Claim:
    return Claim(claim_of(craft).run, min(craft.height, height), max(craft.height, height))


@uncounted
def _try_climb(
    aircraft: NDArray, others: NDArray, slot: int, climb: float, world: Solids, rules: Rules, second: int
) -> bool:
    """Takes a rate of climb if the vehicle can level off from it clear of the map and of every other's claim."""
    craft = aircraft[slot]
    end = level_height(craft, climb)
    claim = _claim_to(craft, end)
    if climb and rules.filters and not craft.heedless:
        levelling = _claim_to(craft, level_height(craft, eased(craft.climb, craft)))
        if blocker(aircraft, others, slot, claim, levelling, rules) >= 0:
            return False
        if not craft.reserved:  # which is known to clear the map
            count = gather(world, craft, stopping_reach(craft), -math.inf if craft.on_time else float(second), True)
            if room(world, count, claim, craft) < room(world, count, levelling, craft) - _ROUNDING_M:
                return False
    craft.climb = climb
    hold(craft, claim)
    return True


@uncounted
def _off_reference(
    aircraft: NDArray, others: NDArray, slot: int, points: NDArray, world: Solids, rules: Rules, second: int
) -> None:
    craft = aircraft[slot]
    planned = points[craft.next_row, Z]
    if rules.filters:
        craft.offset = _best_offset(aircraft, others, slot, planned, rules)
    craft.aim = _within_limits(craft, planned + craft.offset)
    most = craft.climb_rate
    if craft.is_commanded and not math.isnan(craft.commanded_vz):
        craft.aim = _within_limits(craft, craft.height + craft.commanded_vz * _COMMANDED_AHEAD_S)
        most = min(most, abs(craft.commanded_vz))

    # It closes in no faster than it can level off, over and above the planned climb.
    along = points[craft.next_row, Z] - points[craft.row, Z] if craft.aim == planned and not craft.stalled else 0.0
    gap = craft.aim - craft.height - along
    closing = math.copysign(min(abs(gap), math.sqrt(craft.climb_change * abs(gap))), gap) if gap else 0.0
    wanted = min(max(along + closing, -most), most)
    wanted = min(max(wanted, craft.climb - craft.climb_change), craft.climb + craft.climb_change)
    levelling = eased(craft.climb, craft)
    for climb in wanted, (wanted + levelling) / 2:
        if _try_climb(aircraft, others, slot, climb, world, rules, second):
            return
    craft.interventions += 1
    craft.climb = levelling
    hold(craft, _claim_to(craft, level_height(craft, levelling)))


@inlined
def _within_limits(craft: Any, height: float) -> float:
    return min(max(height, craft.floor), craft.ceiling)


@uncounted
def _best_offset(aircraft: NDArray, others: NDArray, slot: int, planned: float, rules: Rules) -> float:
    """How far above its planned height a vehicle should fly."""
    craft = aircraft[slot]
    is_blocked = craft.blocked >= BLOCKED_TICKS and not craft.queuing
    at_its_pad = craft.landing and math.hypot(craft.pad_x - craft.x, craft.pad_y - craft.y) < rules.threshold
    if (
        at_its_pad
        or (craft.walled and craft.stalled > 1)
        or not (is_blocked or craft.offset)
        or _is_open(aircraft, others, slot, planned, rules)
    ):
        return 0.0
    if not is_blocked or _is_open(aircraft, others, slot, planned + craft.offset, rules):
        return craft.offset
    spacing = rules.vertical + 2 * craft.vertical_radius + _SPARE_M
    here = round((craft.height - planned) / spacing)
    for k in range(2 * _LEVELS_EACH_WAY + 1):
        offset = spacing * (here + (k + 1) // 2 * (1 if k % 2 else -1))
        if craft.floor <= planned + offset <= craft.ceiling and _is_open(
            aircraft, others, slot, planned + offset, rules
        ):
            return offset
    return craft.offset


@uncounted
def _is_open(aircraft: NDArray, others: NDArray, slot: int, height: float, rules: Rules) -> bool:
    """Whether a vehicle can move to a height where it is, and nobody else means to be in its way there."""
    craft = aircraft[slot]
    way = Claim(Segment(craft.x, craft.y, craft.ahead_x, craft.ahead_y), height, height)
    for other_slot in others:
        other = aircraft[other_slot]
        if not must_respect(craft, other):
            continue
        theirs = claim_of(other)
        if overlap(rules, craft, _claim_to(craft, height), other, theirs) > _SPARE_M:
            return False
        if not other.fixed:
            ahead = theirs.run if other.queuing else Segment(other.x, other.y, other.ahead_x, other.ahead_y)
            theirs = Claim(ahead, other.aim, other.aim)
        if overlap(rules, craft, way, other, theirs):
            return False
    return True
