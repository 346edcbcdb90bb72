"""The published setting: Dubins vehicles at speed 5 and turn rate 1, which must stay 5 apart."""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import reach
from reach.runtime.compiled import compiled, uncounted
from utm.avoidance.coordinator import Rule
from utm.avoidance.program import NOBODY
from utm.control.dubins.car import Pose, ahead_and_left, drive, pose_in, wrapped
from utm.control.game_cache import cached_array
from utm.control.interpolation import trilinear
from utm.model.geometry import X, Y

SPEED = 5.0
TURN_RATE = 1.0
DANGER_RADIUS = 5.0
THRESHOLD = 1.5
# A vehicle that does not evade loses up to twice the speed in level, so a step costs a third of the threshold.
STEP_S = 0.05
# The premise must hold by this much, for the error of the table and the step.
PREMISE_MARGIN = 0.25
GOAL_RADIUS = 2.0
TIME_LIMIT_S = 100.0
# The table of the relative game reaches from behind a vehicle to ahead of it, and as far to either side.
_BEHIND = -10.0
_AHEAD = 24.0
_SIDE = 15.0
_SHAPE = (69, 61, 64)


@cache
def game_values() -> NDArray:
    """The converged relative game, with the first heading repeated after the last."""
    grid = reach.Grid([_BEHIND, -_SIDE, 0], [_AHEAD, _SIDE, 2 * np.pi], _SHAPE, periodic=[2])
    system = reach.systems.air3d(SPEED, SPEED, TURN_RATE, TURN_RATE)
    danger = reach.shapes.ball([0, 0], DANGER_RADIUS, dims=[0, 1])

    def solve() -> NDArray:
        return reach.solve(system, grid, danger, 5.0, aim="avoid", backend="cpu").values

    values = cached_array(f"air3d {grid}", solve)
    return np.concatenate([values, values[..., :1]], axis=2).astype(float)


@uncounted
def _level(values: NDArray, pose: Pose, other: Pose) -> float:
    """One vehicle's safety level against another. Off the table it is above the threshold, as a test confirms."""
    ahead, left = ahead_and_left(other.x - pose.x, other.y - pose.y, pose.heading)
    if not (_BEHIND <= ahead <= _AHEAD and abs(left) <= _SIDE):
        return math.inf
    nodes_along, nodes_across, headings = _SHAPE
    return trilinear(
        values,
        (ahead - _BEHIND) / (_AHEAD - _BEHIND) * (nodes_along - 1),
        (left + _SIDE) / (2 * _SIDE) * (nodes_across - 1),
        (other.heading - pose.heading) / (2 * math.pi) % 1.0 * headings,
    )


@compiled
def _levels(values: NDArray, poses: NDArray, flying: NDArray) -> NDArray:
    levels = np.full((len(poses), len(poses)), np.inf)
    for i in np.flatnonzero(flying):
        for j in np.flatnonzero(flying):
            if i != j:
                levels[i, j] = _level(values, pose_in(poses[i]), pose_in(poses[j]))
    return levels


def safety_levels(poses: NDArray) -> NDArray:
    """The matrix of levels for rows of (x, y, heading). Where `[i, j]` is positive, `i` alone can keep clear of `j`."""
    return _levels(game_values(), np.asarray(poses, float), np.ones(len(poses), bool))


@uncounted
def _stepped(pose: Pose, turn_rate: float) -> Pose:
    return drive(pose, SPEED, turn_rate * STEP_S, STEP_S, (0.0, 0.0))


@uncounted
def _homing(pose: Pose, goal_x: float, goal_y: float) -> float:
    """The rate of turn towards the goal, or none while the goal lies inside the turning circle."""
    bearing = wrapped(math.atan2(goal_y - pose.y, goal_x - pose.x) - pose.heading)
    distance = math.hypot(goal_x - pose.x, goal_y - pose.y)
    radius = SPEED / TURN_RATE
    from_centre = math.hypot(distance * math.cos(bearing), distance * abs(math.sin(bearing)) - radius)
    return 0.0 if from_centre < radius - GOAL_RADIUS / 2 else min(max(bearing / STEP_S, -TURN_RATE), TURN_RATE)


@uncounted
def _evasion(values: NDArray, pose: Pose, other: Pose) -> float:
    """The better of the two full turns. Unlike a gradient, that does not vanish when exactly head-on.

    Where the game is indifferent it turns away from the other, and to the right from one dead ahead.
    """
    other_next = _stepped(other, 0.0)
    if_left = _level(values, _stepped(pose, TURN_RATE), other_next)
    if_right = _level(values, _stepped(pose, -TURN_RATE), other_next)
    gain = if_left - if_right
    if not abs(gain) > 1e-3:
        _, left = ahead_and_left(other.x - pose.x, other.y - pose.y, pose.heading)
        gain = -left - 1e-6
    return TURN_RATE if gain > 0 else -TURN_RATE


@compiled
def _pattern(levels: NDArray, threshold: float) -> NDArray:
    """All that a rule goes by: 1 for a conflict, and 2 for each vehicle's worst."""
    pattern = (levels <= threshold).astype(np.int8)
    for i in range(len(levels)):
        pattern[i, levels[i].argmin()] *= 2
    return pattern


class _Record(NamedTuple):
    """The arrays of an `Encounter`, with room for every step up to the time limit."""

    poses: NDArray
    flying: NDArray
    targets: NDArray


@compiled
def _fly_on(
    values: NDArray, record: _Record, step: int, goals: NDArray, threshold: float
) -> tuple[int, NDArray, NDArray]:
    """Flies from `step` until the pattern of conflicts changes. Returns the step, the levels and the pattern then."""
    poses, flying, targets = record
    before = _pattern(_levels(values, poses[step], flying[step]), threshold)
    while True:
        for i in range(len(goals)):
            pose = pose_in(poses[step, i])
            target = targets[step, i]
            goal_x, goal_y = goals[i]
            if flying[step, i] and target == NOBODY:
                pose = _stepped(pose, _homing(pose, goal_x, goal_y))
            elif flying[step, i]:
                pose = _stepped(pose, _evasion(values, pose, pose_in(poses[step, target])))
            poses[step + 1, i] = pose.x, pose.y, pose.heading
            targets[step + 1, i] = target
            flying[step + 1, i] = flying[step, i] and math.hypot(pose.x - goal_x, pose.y - goal_y) > GOAL_RADIUS
        step += 1
        levels = _levels(values, poses[step], flying[step])
        pattern = _pattern(levels, threshold)
        if step + 1 == len(poses) or not flying[step].any() or (pattern != before).any():
            return step, levels, pattern


@dataclass(frozen=True, eq=False)
class Encounter:
    """For each step and vehicle: its pose, whether it is still flying, and whom it avoids."""

    poses: NDArray = field(repr=False)
    flying: NDArray = field(repr=False)
    targets: NDArray = field(repr=False)
    arrived: NDArray

    @cached_property
    def gaps(self) -> NDArray:
        """The least distance of each pair during each step."""
        count = len(self.arrived)
        first, second = np.triu_indices(count, 1)
        places = self.poses[..., X] + 1j * self.poses[..., Y]
        offsets = places[:, first] - places[:, second]
        start = offsets[:-1]
        change = np.diff(offsets, axis=0)
        share = (-(start * change.conj()).real / (change.real**2 + change.imag**2 + 1e-30)).clip(0, 1)
        both_fly = self.flying[:-1, first] & self.flying[:-1, second]
        gaps = np.full((len(start), count, count), np.inf)
        gaps[:, first, second] = gaps[:, second, first] = np.where(both_fly, np.abs(start + share * change), np.inf)
        return gaps

    @property
    def success_ratio(self) -> float:
        """The share of vehicles that reached their goals and were never in a danger zone."""
        return float((self.arrived & (self.gaps.min(axis=(0, 2)) > DANGER_RADIUS)).mean())

    @property
    def conflict_ratio(self) -> float:
        """The share of pairs and steps with a violation."""
        count = len(self.arrived)
        return float((self.gaps <= DANGER_RADIUS).sum() / ((len(self.poses) - 1) * count * (count - 1)))


def fly_encounter(poses: NDArray, goals: NDArray, rule: Rule) -> Encounter:
    """Vehicles fly from their poses to their goals, evade as the rule says, and leave on arrival."""
    shape = round(TIME_LIMIT_S / STEP_S) + 1, len(poses)
    record = _Record(np.empty((*shape, 3)), np.ones(shape, bool), np.empty(shape, int))
    record.poses[0] = poses
    levels = safety_levels(poses)
    pattern = _pattern(levels, rule.threshold)
    answers = {}
    step = 0
    while True:
        key = pattern.tobytes()
        if key not in answers:
            answers[key] = rule.assign(levels)
        record.targets[step] = answers[key]
        if step + 1 == len(record.poses) or not record.flying[step].any():
            flown = slice(step + 1)
            return Encounter(record.poses[flown], record.flying[flown], record.targets[flown], ~record.flying[step])
        step, levels, pattern = _fly_on(game_values(), record, step, np.asarray(goals, float), rule.threshold)


def meets_premise(poses: NDArray, margin: float = 0.0) -> bool:
    """Whether each vehicle can keep clear of the next in the cycle: for three, the premise of the guarantee."""
    vehicles = np.arange(len(poses))
    return bool((safety_levels(poses)[vehicles, np.roll(vehicles, -1)] > margin).all())


def circle_trial(count: int, random: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Poses round a circle, facing its centre give or take, and goals on the far side. Every pair starts safe."""
    radius = 10.0 + 2 * (count - 3)
    angles = 2 * np.pi * np.arange(count) / count
    ring = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    while True:
        poses = np.column_stack([ring, angles + np.pi]) + random.uniform(-1, 1, (count, 3)) * (1, 1, np.pi / 5)
        if safety_levels(poses).min() > 0:
            return poses, -ring
