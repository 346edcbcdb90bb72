"""The published setting: Dubins vehicles at speed 5 and turn rate 1, which must stay 5 apart."""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

import reach
from reach.compiled import compiled, uncounted
from utm.avoidance.coordinator import Rule
from utm.avoidance.program import NOBODY
from utm.control.games import kept
from utm.control.tables import trilinear

SPEED, TURN_RATE, DANGER_RADIUS, THRESHOLD = 5.0, 1.0, 5.0, 1.5
# A vehicle that does not evade loses up to twice the speed in level, so a step costs a third of the threshold.
STEP_S = 0.05
# The premise must hold by this much, for the error of the table and the step.
PREMISE_MARGIN = 0.25
GOAL_RADIUS, TIME_LIMIT_S = 2.0, 100.0
_WEST, _EAST, _SIDE, _SHAPE = -10.0, 24.0, 15.0, (69, 61, 64)


@cache
def game_values() -> NDArray:
    """The converged relative game, with the first heading repeated after the last."""
    grid = reach.Grid([_WEST, -_SIDE, 0], [_EAST, _SIDE, 2 * np.pi], _SHAPE, periodic=[2])
    system, danger = reach.systems.air3d(SPEED, SPEED, TURN_RATE, TURN_RATE), reach.shapes.ball([0, 0], 5, dims=[0, 1])
    values = kept(f"air3d {grid}", lambda: reach.solve(system, grid, danger, 5.0, aim="avoid", backend="cpu").values)
    return np.concatenate([values, values[..., :1]], axis=2).astype(float)


@uncounted
def _level(values: NDArray, x: float, y: float, heading: float, other: NDArray) -> float:
    """Off the table the level is above the threshold, as a test confirms along its edges."""
    east, north, cosine, sine = other[0] - x, other[1] - y, math.cos(heading), math.sin(heading)
    ahead, left = cosine * east + sine * north, cosine * north - sine * east
    if not (_WEST <= ahead <= _EAST and abs(left) <= _SIDE):
        return math.inf
    return trilinear(
        values,
        (ahead - _WEST) / (_EAST - _WEST) * (_SHAPE[0] - 1),
        (left + _SIDE) / (2 * _SIDE) * (_SHAPE[1] - 1),
        (other[2] - heading) / (2 * math.pi) % 1.0 * _SHAPE[2],
    )


@compiled
def _levels(values: NDArray, poses: NDArray, flying: NDArray) -> NDArray:
    levels = np.full((len(poses), len(poses)), np.inf)
    for i in np.flatnonzero(flying):
        for j in np.flatnonzero(flying):
            if i != j:
                levels[i, j] = _level(values, poses[i, 0], poses[i, 1], poses[i, 2], poses[j])
    return levels


def safety_levels(poses: NDArray) -> NDArray:
    """For rows of (x, y, heading). Where `levels[i, j]` is positive, `i` alone can keep clear of `j`."""
    return _levels(game_values(), np.asarray(poses, float), np.ones(len(poses), bool))


@uncounted
def _turned(pose: NDArray, turn: float) -> tuple[float, float, float]:
    middle = pose[2] + turn * STEP_S / 2
    stride = SPEED * STEP_S
    return pose[0] + stride * math.cos(middle), pose[1] + stride * math.sin(middle), pose[2] + turn * STEP_S


@uncounted
def _homing(pose: NDArray, goal: NDArray) -> float:
    """Turns to the goal, or flies on while the goal lies inside the turning circle."""
    bearing = (math.atan2(goal[1] - pose[1], goal[0] - pose[0]) - pose[2] + math.pi) % (2 * math.pi) - math.pi
    distance, radius = math.hypot(goal[0] - pose[0], goal[1] - pose[1]), SPEED / TURN_RATE
    from_centre = math.hypot(distance * math.cos(bearing), distance * abs(math.sin(bearing)) - radius)
    return 0.0 if from_centre < radius - GOAL_RADIUS / 2 else min(max(bearing / STEP_S, -TURN_RATE), TURN_RATE)


@uncounted
def _evasion(values: NDArray, pose: NDArray, other: NDArray, ahead: NDArray) -> float:
    """The better of the two full turns. Unlike a gradient, that does not vanish when exactly head-on.

    Where the game is indifferent it turns away from the other, and to the right from one dead ahead.
    """
    ahead[0], ahead[1], ahead[2] = _turned(other, 0.0)
    left, right = _turned(pose, TURN_RATE), _turned(pose, -TURN_RATE)
    gain = _level(values, *left, ahead) - _level(values, *right, ahead)
    if not abs(gain) > 1e-3:
        gain = math.sin(pose[2]) * (other[0] - pose[0]) - math.cos(pose[2]) * (other[1] - pose[1]) - 1e-6
    return TURN_RATE if gain > 0 else -TURN_RATE


@compiled
def _pattern(levels: NDArray, threshold: float) -> NDArray:
    """All that a rule goes by: 1 for a conflict, and 2 for each vehicle's worst."""
    pattern = (levels <= threshold).astype(np.int8)
    for i in range(len(levels)):
        pattern[i, levels[i].argmin()] *= 2
    return pattern


@compiled
def _fly_on(values: NDArray, record: Any, step: int, goals: NDArray, threshold: float) -> tuple[int, NDArray, NDArray]:
    """Flies from `step` until the pattern of conflicts changes. Returns the step, the levels and the pattern then."""
    poses, flying, targets = record
    before, scratch = _pattern(_levels(values, poses[step], flying[step]), threshold), np.empty(3)
    while True:
        for i in range(len(goals)):
            pose, target = poses[step, i], targets[step, i]
            turn = _homing(pose, goals[i]) if target == NOBODY else _evasion(values, pose, poses[step, target], scratch)
            x, y, heading = _turned(pose, turn) if flying[step, i] else (pose[0], pose[1], pose[2])
            poses[step + 1, i], targets[step + 1, i] = (x, y, heading), target
            flying[step + 1, i] = flying[step, i] and math.hypot(x - goals[i, 0], y - goals[i, 1]) > GOAL_RADIUS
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
        offsets = self.poses[:, :, None, :2] - self.poses[:, None, :, :2]
        start, change = offsets[:-1], np.diff(offsets, axis=0)
        share = (-(start * change).sum(-1) / ((change**2).sum(-1) + 1e-30)).clip(0, 1)
        both = self.flying[:-1, :, None] & self.flying[:-1, None, :] & ~np.eye(len(self.arrived), dtype=bool)
        return np.where(both, np.linalg.norm(start + share[..., None] * change, axis=-1), np.inf)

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
    """Vehicles fly to their goals, evade as the rule says, and leave on arrival."""
    values, shape = game_values(), (round(TIME_LIMIT_S / STEP_S) + 1, len(poses))
    record = history, flying, targets = np.empty((*shape, 3)), np.ones(shape, bool), np.empty(shape, int)
    history[0], step, levels = poses, 0, safety_levels(poses)
    pattern, answers = _pattern(levels, rule.threshold), {}
    while True:
        if (key := pattern.tobytes()) not in answers:
            answers[key] = rule.assign(levels)
        targets[step] = answers[key]
        if step + 1 == len(history) or not flying[step].any():
            return Encounter(history[: step + 1], flying[: step + 1], targets[: step + 1], ~flying[step])
        step, levels, pattern = _fly_on(values, record, step, np.asarray(goals, float), rule.threshold)


def meets_premise(poses: NDArray, margin: float = 0.0) -> bool:
    """Whether each vehicle can keep clear of the next in the cycle: for three, the premise of the guarantee."""
    vehicles = np.arange(len(poses))
    return bool((safety_levels(poses)[vehicles, np.roll(vehicles, -1)] > margin).all())


def circle_trial(count: int, random: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Poses round a circle, facing its centre give or take, and goals on the far side. Every pair starts safe."""
    radius, angles = 10.0 + 2 * (count - 3), 2 * np.pi * np.arange(count) / count
    ring = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    while True:
        poses = np.column_stack([ring, angles + np.pi]) + random.uniform(-1, 1, (count, 3)) * (1, 1, np.pi / 5)
        if safety_levels(poses).min() > 0:
            return poses, -ring
