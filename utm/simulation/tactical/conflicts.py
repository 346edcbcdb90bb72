"""Who threatens whom. An aircraft's safety level against another is the distance beyond separation that it can keep."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, inlined, uncounted
from utm.avoidance.pair_game import OTHERS_SHARE, PairGame, miss_distance
from utm.simulation.tactical.games import Games
from utm.simulation.tactical.segments import coasting_miss
from utm.simulation.tactical.state import FLYING

# An avoider can count on this share of its acceleration. The rest may go to cancel the other's.
_SPARE_SHARE = 1 - OTHERS_SHARE
# A vehicle with the right of way takes on a conflict only when the level is this share of the threshold lower.
_RIGHT_OF_WAY = 0.5


class Rules(NamedTuple):
    """The horizontal and the vertical separation, and whether the safety filter `filters` the steps.

    A pair is in conflict at a safety level of `threshold` or less. The `games` give those levels.
    """

    separation: float
    vertical: float
    threshold: float
    filters: bool
    games: Games


@inlined
def distance_needed(rules: Rules, a: Any, b: Any) -> float:
    """How far apart two aircraft's lead points must stay for the aircraft themselves to be separated."""
    return rules.separation + a.margin + b.margin


@inlined
def _share_heights(rules: Rules, a: Any, b: Any) -> bool:
    return max(a.low - b.high, b.low - a.high) < rules.vertical


@inlined
def must_mind(rules: Rules, a: Any, b: Any) -> bool:
    """Whether two aircraft could be in conflict. Two that keep to their reservations are already apart."""
    return not (a.reserved and b.reserved) and _share_heights(rules, a, b)


@uncounted
def level_at(rules: Rules, a: Any, b: Any, x: float, y: float, vx: float, vy: float) -> float:
    """The safety level of `a` against `b`, if `b` had this offset and relative velocity."""
    games = rules.games
    game = PairGame(games.values[a.kind, b.kind], games.furthest[a.kind, b.kind], games.fastest[a.kind, b.kind])
    needed = distance_needed(rules, a, b)
    return miss_distance(game, x, y, vx, vy, a.accel, needed + rules.threshold) - needed


@compiled
def neighbours(aircraft: NDArray, rules: Rules) -> NDArray:
    """The pairs of slots that could come into conflict within a second, by sweep and prune."""
    slots = np.array([slot for slot in range(len(aircraft)) if aircraft[slot].status == FLYING], np.int64)
    least_accel = np.inf
    for slot in slots:
        if not aircraft[slot].fixed:
            least_accel = min(least_accel, _SPARE_SHARE * aircraft[slot].accel)

    # Each aircraft gets a disc, and only those whose discs' squares meet are looked at.
    west = np.empty(len(slots))
    north = np.empty(len(slots))
    radii = np.empty(len(slots))
    for k, slot in enumerate(slots):
        craft = aircraft[slot]
        speed = math.hypot(craft.vx, craft.vy) + craft.accel
        # Braking a closing speed u + v takes at most (u^2 + v^2) / a.
        radii[k] = (rules.separation + rules.threshold) / 2 + craft.margin + speed + speed**2 / least_accel
        west[k] = craft.x - radii[k]
        north[k] = craft.y
    order = np.argsort(west)
    slots = slots[order]
    west = west[order]
    north = north[order]
    radii = radii[order]

    found = []
    for i in range(len(slots)):
        for j in range(i + 1, len(slots)):
            if west[j] > west[i] + 2 * radii[i]:
                break
            if abs(north[j] - north[i]) > radii[i] + radii[j]:
                continue
            if _may_conflict_soon(rules, aircraft[slots[i]], aircraft[slots[j]], least_accel):
                found.append(slots[i])
                found.append(slots[j])
    return np.array(found).reshape(-1, 2)


@uncounted
def _may_conflict_soon(rules: Rules, a: Any, b: Any, braking: float) -> bool:
    """Whether two that closed in as fast as they can for a second, and then braked, would come too near."""
    if (a.fixed and b.fixed) or not _share_heights(rules, a, b):
        return False
    x, y = b.x - a.x, b.y - a.y
    vx, vy = b.vx - a.vx, b.vy - a.vy
    closing = math.sqrt(vx * vx + vy * vy) + (a.accel + b.accel)
    when_stopped = math.sqrt(x * x + y * y) - closing - closing**2 / (2 * braking)
    return when_stopped < distance_needed(rules, a, b) + rules.threshold


@compiled
def conflicts(aircraft: NDArray, pairs: NDArray, rules: Rules) -> tuple[NDArray, NDArray, NDArray]:
    """The conflicts among some pairs: the slot of who could avoid, that of the other, and the level.

    The right of way is added to a level.
    """
    avoiders = np.empty(2 * len(pairs), np.int64)
    others = np.empty(2 * len(pairs), np.int64)
    levels = np.empty(2 * len(pairs))
    count = 0
    for first, second in pairs:
        a, b = aircraft[first], aircraft[second]
        if not must_mind(rules, a, b):
            continue
        x, y = b.x - a.x, b.y - a.y
        vx, vy = b.vx - a.vx, b.vy - a.vy
        if coasting_miss(x, y, vx, vy, np.inf) > distance_needed(rules, a, b) + rules.threshold:
            continue
        for own_slot, other_slot in (first, second), (second, first):
            avoider, other = aircraft[own_slot], aircraft[other_slot]
            if avoider.fixed or avoider.heedless:
                continue
            level = level_at(rules, avoider, other, x, y, vx, vy)
            if not (other.fixed or other.heedless) and _precedence(avoider) > _precedence(other):
                level += _RIGHT_OF_WAY * rules.threshold
            if level <= rules.threshold:
                avoiders[count] = own_slot
                others[count] = other_slot
                levels[count] = level
                count += 1
    return avoiders[:count], others[:count], levels[:count]


@uncounted
def _precedence(craft: Any) -> int:
    """The greater has the right of way."""
    if craft.reserved:
        return 3
    if craft.landing:
        return 2
    return 0 if craft.queuing else 1
