"""The space that each vehicle needs in order to stop: its claim. A `craft` is one of the `AIRCRAFT` records.

A claim is the straight run on which the lead point would brake, and the heights that it would pass while it levels off.
Stopping never leaves it. So vehicles whose claims are apart stay apart, if each takes only steps that keep that so.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, inlined, uncounted
from utm.simulation.steps import Lead
from utm.simulation.tactical.conflicts import Rules, distance_needed
from utm.simulation.tactical.segments import Segment, boxes_apart, gap_between
from utm.simulation.tactical.solids import Claim
from utm.simulation.tactical.state import BACK_M, FLYING, TICK_S, TRAFFIC

_ROUNDING_M = 1e-9
# Vehicles know of each other from so many times the distance that they must keep, besides their stops.
_FORESIGHT = 3.0


class Nearby(NamedTuple):
    """For each slot, the `slots` from `first[slot]` to `first[slot + 1]`: those that it must know of in this second."""

    first: NDArray
    slots: NDArray


@inlined
def stopping_run(lead: Lead, accel: float) -> Segment:
    """The run on which a lead point brakes to rest, a tick at a time."""
    seconds = math.sqrt(lead.vx**2 + lead.vy**2) / (2 * accel) + TICK_S / 2
    return Segment(lead.x, lead.y, lead.x + lead.vx * seconds, lead.y + lead.vy * seconds)


@inlined
def eased(climb: float, craft: Any) -> float:
    """The rate of climb in the next second of levelling off."""
    return math.copysign(max(abs(climb) - craft.climb_change, 0.0), climb)


@uncounted
def level_height(craft: Any, climb: float) -> float:
    """Where a lead point would level off, after a second at this rate of climb."""
    height = craft.height
    while climb:
        height += climb
        climb = eased(climb, craft)
    return height


@inlined
def claim_of(craft: Any) -> Claim:
    """The claim that an aircraft holds."""
    return Claim(Segment(craft.run_x, craft.run_y, craft.run_end_x, craft.run_end_y), craft.claim_low, craft.claim_high)


@uncounted
def hold(craft: Any, claim: Claim) -> None:
    """Gives an aircraft a claim in place of its last."""
    craft.run_x, craft.run_y, craft.run_end_x, craft.run_end_y = claim.run
    craft.claim_low = claim.low
    craft.claim_high = claim.high


@inlined
def must_respect(craft: Any, other: Any) -> bool:
    """Whether one's claim binds the other. Two that keep to their reservations are apart by those."""
    return other.status == FLYING and other.kind != TRAFFIC and not (craft.reserved and other.reserved)


@inlined
def claims_distance(rules: Rules, a: Any, b: Any) -> float:
    """How far apart two runs must be. A lead point leaves its run a little within a tick, and when it rejoins."""
    return distance_needed(rules, a, b) + (a.accel + b.accel) * TICK_S**2 + 2 * BACK_M


@inlined
def share_heights(rules: Rules, craft: Any, claim: Claim, other: Any, theirs: Claim) -> bool:
    """Whether two vehicles with these claims could be too near in height."""
    apart = max(claim.low - theirs.high, theirs.low - claim.high)
    return apart < rules.vertical + craft.vertical_radius + other.vertical_radius


@uncounted
def overlap(rules: Rules, craft: Any, claim: Claim, other: Any, theirs: Claim) -> float:
    """The metres by which two vehicles' claims are too near, or zero."""
    if not share_heights(rules, craft, claim, other, theirs):
        return 0.0
    needed = claims_distance(rules, craft, other)
    if boxes_apart(claim.run, theirs.run) >= needed:
        return 0.0
    return max(needed - gap_between(claim.run, theirs.run), 0.0)


@uncounted
def blocker(aircraft: NDArray, among: NDArray, slot: int, claim: Claim, fallback: Claim, rules: Rules) -> int:
    """The first slot `among` some whose claim forbids an aircraft this one, or -1.

    A claim that even the `fallback` overlaps forbids only what overlaps it more. That happens when a reservation ends.
    """
    craft = aircraft[slot]
    for other_slot in among:
        other = aircraft[other_slot]
        if other_slot != slot and must_respect(craft, other):
            depth = overlap(rules, craft, claim, other, claim_of(other))
            if depth > _ROUNDING_M and depth > overlap(rules, craft, fallback, other, claim_of(other)) + _ROUNDING_M:
                return other_slot
    return -1


@uncounted
def is_unclaimed(aircraft: NDArray, slot: int, claim: Claim, rules: Rules) -> bool:
    """Whether a claim overlaps that of no other aircraft at all."""
    craft = aircraft[slot]
    for other_slot in range(len(aircraft)):
        other = aircraft[other_slot]
        if other_slot != slot and must_respect(craft, other) and overlap(rules, craft, claim, other, claim_of(other)):
            return False
    return True


@inlined
def foresight(rules: Rules, craft: Any) -> float:
    """How far along its route a vehicle looks for others in its way."""
    return _FORESIGHT * distance_needed(rules, craft, craft)


@compiled
def nearby(aircraft: NDArray, rules: Rules) -> Nearby:
    """Whose claims could meet within a second, at any height, or lie within sight. It sweeps from west to east."""
    ours = [slot for slot in range(len(aircraft)) if aircraft[slot].status == FLYING and aircraft[slot].kind != TRAFFIC]
    slots = np.array(ours, np.int64)
    radii = np.empty(len(slots))
    wests = np.empty(len(slots))
    for k, slot in enumerate(slots):
        craft = aircraft[slot]
        speed = math.hypot(craft.vx, craft.vy) + craft.accel
        stop = speed**2 / (2 * craft.accel) + (1 + TICK_S) * speed
        radii[k] = claims_distance(rules, craft, craft) / 2 + max(stop, foresight(rules, craft) / 2)
        wests[k] = craft.x - radii[k]
    order = np.argsort(wests)
    slots, radii, wests = slots[order], radii[order], wests[order]
    norths = np.array([aircraft[slot].y for slot in slots])

    pairs = []
    counts = np.zeros(len(aircraft) + 1, np.int64)
    for i in range(len(slots)):
        for j in range(i + 1, len(slots)):
            if wests[j] > wests[i] + 2 * radii[i]:
                break
            if abs(norths[j] - norths[i]) <= radii[i] + radii[j]:
                pairs.append((slots[i], slots[j]))
                counts[slots[i] + 1] += 1
                counts[slots[j] + 1] += 1

    first = np.cumsum(counts)
    filled = first.copy()
    others = np.empty(first[-1], np.int64)
    for a, b in pairs:
        others[filled[a]], others[filled[b]] = b, a
        filled[a] += 1
        filled[b] += 1
    return Nearby(first, others)
