"""The last word on every step: a vehicle takes it only if it can still stop afterwards.

The stop must keep clear of every other's claim, and of the buildings, the lasting zones and the ground. Braking always
does, as it stays within the claim that the vehicle holds. Vehicles decide in turn, so no two take the same free space.
"""

import math
from typing import Any

from numpy.typing import NDArray

from reach.runtime.compiled import compiled, inlined, uncounted
from utm.simulation.tactical.claims import Nearby, blocker, hold, stopping_run
from utm.simulation.tactical.conflicts import Rules
from utm.simulation.tactical.solids import Claim, Solids, gather, room
from utm.simulation.tactical.state import FLYING, TRAFFIC, leave_plan
from utm.simulation.tactical.steering import DIRECTIONS, WARY_TICKS, after_tick, braking, stopping_reach, within_speed

_NOBODY, _THE_MAP = -1, -2
_ROUNDING_M = 1e-6


@compiled
def filter_steps(aircraft: NDArray, near: Nearby, world: Solids, rules: Rules) -> None:
    """Replaces each acceleration that would leave no clear stop, and gives every vehicle the claim of its step."""
    _filter_each(aircraft, near, world, rules)


@uncounted
def _filter_each(aircraft: NDArray, near: Nearby, world: Solids, rules: Rules) -> None:
    for slot in range(len(aircraft)):
        craft = aircraft[slot]
        if craft.status != FLYING or craft.kind == TRAFFIC:
            continue
        if not (craft.fixed or craft.heedless):  # in a column it has claimed all that it needs
            _filter(aircraft, near.slots[near.first[slot] : near.first[slot + 1]], slot, world, rules)
        hold(craft, _claim_after(craft, craft.ax, craft.ay))


@inlined
def _claim_after(craft: Any, ax: float, ay: float) -> Claim:
    return Claim(stopping_run(after_tick(craft, ax, ay), craft.accel), craft.claim_low, craft.claim_high)


@uncounted
def _filter(aircraft: NDArray, others: NDArray, slot: int, world: Solids, rules: Rules) -> None:
    craft = aircraft[slot]
    want_x, want_y = craft.ax, craft.ay
    brake_x, brake_y = braking(craft)
    wanted = _claim_after(craft, want_x, want_y)
    braked = _claim_after(craft, brake_x, brake_y)
    in_the_way = blocker(aircraft, others, slot, wanted, braked, rules)
    if in_the_way == _NOBODY and craft.reserved:  # its reservation clears the map
        return
    count = gather(world, craft, stopping_reach(craft), -math.inf, True)
    if in_the_way == _NOBODY:
        if _clears_map(craft, wanted, braked, world, count):
            return
        in_the_way = _THE_MAP

    craft.ax, craft.ay = brake_x, brake_y
    nearest = math.hypot(brake_x - want_x, brake_y - want_y)
    heading = math.atan2(want_y, want_x)
    for option in range(2 * DIRECTIONS):
        angle = heading - 2 * math.pi * option / DIRECTIONS  # clockwise, so that a tie goes to the right
        size = craft.accel if option < DIRECTIONS else craft.accel / 3
        ax, ay = within_speed(craft, size * math.cos(angle), size * math.sin(angle))
        miss = math.hypot(ax - want_x, ay - want_y)
        if miss < nearest - 1e-6:
            claim = _claim_after(craft, ax, ay)
            is_free = blocker(aircraft, others, slot, claim, braked, rules) == _NOBODY
            if is_free and _clears_map(craft, claim, braked, world, count):
                nearest = miss
                craft.ax, craft.ay = ax, ay
    _note(craft, in_the_way)


@uncounted
def _clears_map(craft: Any, claim: Claim, braked: Claim, world: Solids, count: int) -> bool:
    """Whether a claim is clear of `count` gathered solids and of the ground, or cuts in no further than braking."""
    left = room(world, count, claim, craft)
    return left >= -_ROUNDING_M or left >= room(world, count, braked, craft) - _ROUNDING_M


@uncounted
def _note(craft: Any, in_the_way: int) -> None:
    craft.interventions += 1
    craft.evaded = True
    leave_plan(craft)
    if in_the_way == _THE_MAP:
        craft.walled = True
        return
    craft.blocked += 1
    if craft.wary < WARY_TICKS:  # it has no duty, so it may steer round this one
        craft.avoids = in_the_way
        craft.wary = WARY_TICKS
