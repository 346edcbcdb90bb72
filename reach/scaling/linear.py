"""Linear time-invariant systems, split in two by a change of basis, after Kaynama and Oishi."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, optimize

from reach.dynamics.game import CONTROL, DISTURBANCE
from reach.dynamics.inputs import Ball, Product
from reach.dynamics.system import System
from reach.errors import ReachError
from reach.grid import Grid
from reach.scaling.composite import Composite, Part, kept_times
from reach.scaling.estimate import OVER, Question
from reach.scaling.matrices import Linear, Matrices
from reach.scaling.structure import middle
from reach.shapes import Shape, box
from reach.solutions.solution import Solution
from reach.solver import solve

# A change of basis that is worse conditioned than this would make the blocks' grids useless.
_WORST_CONDITION = 100.0
# A bound over the horizon is found in so many steps, or in more if a mode would turn further than this in one.
_FEWEST_STEPS = 200
_RADIANS = 0.05


def schur(
    system: System,
    grid: Grid,
    target: Shape,
    horizon: float,
    *,
    first: int | None = None,
    kind: str = "tube",
    accuracy: str = "very_high",
    backend: str = "auto",
) -> Composite:
    """Over-approximates the states that cannot avoid a box or a ball, from two blocks of the real Schur form.

    `first` is the size of the slower block, by default about half. A Sylvester equation removes the coupling. Where
    the blocks' eigenvalues are too close for that, it is kept as a disturbance, bounded over the horizon.
    """
    question = Question(system, target, horizon, "avoid", kind)
    question.check(grid)
    whole = _constant(system, grid)
    form, rotation, first = _ordered_schur(whole.a, first)
    basis = rotation.T
    shear = _decoupling(form, first)
    if shear is not None:
        basis = shear @ basis
    moved = _in_basis(whole, basis)
    covering = _covering(grid, basis)
    slow, fast = _blocks(first, grid.ndim)
    parts = []
    for dims in slow, fast:
        seen = _as_disturbance(moved, fast, covering, horizon) if shear is None and dims == slow else moved
        local = covering.subgrid(dims)
        shadow = _shadow(target, grid, basis[list(dims)], local)
        block = _block_system(seen, dims)
        parts.append(Part(dims, _solve_block(block, local, shadow, question, accuracy=accuracy, backend=backend)))
    why = "it is the intersection of the blocks' sets"
    if shear is None:
        why += ", with their coupling as a disturbance"
    return Composite(question, grid, OVER, why, [[each] for each in parts], basis=basis)


def riccati(
    system: System,
    grid: Grid,
    lower: ArrayLike,
    upper: ArrayLike,
    horizon: float,
    *,
    first: int | None = None,
    accuracy: str = "very_high",
    backend: str = "auto",
) -> Composite:
    """Over-approximates the states that cannot stay in a box, so all others lie in its viability kernel.

    It suits systems whose `first` states are slow and the rest fast. `z2 = x2 + L x1` makes the system block
    triangular when `A21 + L A11 - A22 L - L A12 L = 0`, and a Sylvester equation then makes it block diagonal. Each
    control serves the block that it moves most against that block's own speed, and disturbs the other.
    """
    low, high = np.asarray(lower, float), np.asarray(upper, float)
    question = Question(system, ~box(low, high), horizon, "avoid", "tube")
    question.check(grid)
    if low.shape != (grid.ndim,) or not np.isfinite(high - low).all():
        raise ReachError(f"Give the box a finite lower and upper bound for each of the {grid.ndim} states.")

    whole = _constant(system, grid)
    basis, first = _slow_and_fast_basis(whole.a, first)
    moved = _in_basis(whole, basis)
    covering = _covering(grid, basis)
    blocks = _blocks(first, grid.ndim)
    widths = (high - low) / 2
    owners = _owners(moved, blocks, widths, horizon)

    centre = basis @ (low + high) / 2
    half = _inner_box(np.abs(np.linalg.inv(basis)), widths)
    parts = []
    for number, dims in enumerate(blocks):
        owned = zip(moved.pushes, owners, strict=True)
        pushes = [(player if owner == number else DISTURBANCE, gain) for (player, gain), owner in owned]
        block = _block_system(replace(moved, pushes=pushes), dims)
        local = covering.subgrid(dims)
        outside = (~box((centre - half)[list(dims)], (centre + half)[list(dims)])).on(local)
        parts.append(Part(dims, _solve_block(block, local, outside, question, accuracy=accuracy, backend=backend)))
    return _Owned(question, grid, parts, basis, owners)


def _slow_and_fast_basis(a: NDArray, first: int | None) -> tuple[NDArray, int]:
    """The change of basis that parts the slow states from the fast, and how many are slow."""
    _, rotation, first = _ordered_schur(a, first)
    basis = np.eye(len(a))
    if np.linalg.cond(rotation[:first, :first]) < _WORST_CONDITION:
        # The slow modes span the columns of [I; -L].
        basis[first:, :first] = -rotation[first:, :first] @ np.linalg.inv(rotation[:first, :first])
    form = basis @ a @ np.linalg.inv(basis)
    is_triangular = np.abs(form[first:, :first]).max() <= 1e-8 * np.abs(form).max()
    shear = _decoupling(form, first) if is_triangular else None
    if shear is None:
        raise ReachError(f"The first {first} states are not the slow ones. List those first, or use schur().")
    return shear @ basis, first


def _blocks(first: int, ndim: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    return tuple(range(first)), tuple(range(first, ndim))


def _owners(moved: Matrices, blocks: tuple[tuple[int, ...], ...], widths: NDArray, horizon: float) -> list[int]:
    """For each ball of inputs, the block that it moves most against that block's own speed."""

    def effect(gain: NDArray, dims: tuple[int, ...]) -> float:
        speed = 1 / horizon + np.abs(np.linalg.eigvals(moved.a[np.ix_(dims, dims)])).max()
        return np.linalg.norm(gain[list(dims)].T / widths[list(dims)]) / speed

    return [int(np.argmax([effect(gain, dims) for dims in blocks])) for _, gain in moved.pushes]


class _Owned(Composite):
    """The result of `riccati`, in which each ball of controls follows only the block that counted on it."""

    def __init__(self, question: Question, grid: Grid, parts: list[Part], basis: NDArray, owners: list[int]) -> None:
        why = "each block keeps to its side of a box within the given one"
        super().__init__(question, grid, OVER, why, [parts], basis=basis)
        self._owning_parts = [parts[owner] for owner in owners]

    def _inputs(self, states: NDArray, t: float) -> tuple[NDArray, NDArray]:
        control, disturbance = super()._inputs(states, t)
        (branch,) = self.game.every_branch
        for push, part in zip(branch.pushes, self._owning_parts, strict=True):
            if push.player == CONTROL:
                rows = self.basis[list(part.dims)]
                gradient = part.solution.gradient(states @ rows.T, t) @ rows
                own = self.game.play(states, t, gradient, maximise=True).control
                control[:, push.slots] = own[:, push.slots]
        return control, disturbance


def _constant(system: System, grid: Grid) -> Matrices:
    if system.game.time_varying or grid.periodic or grid.ndim < 2:
        raise ReachError("Give two or more states, none periodic, whose dynamics do not change with time. See hopf().")
    return Linear(system).at(0)


def _ordered_schur(a: NDArray, first: int | None) -> tuple[NDArray, NDArray, int]:
    """The real Schur form, its rotation, and the size of its first block.

    The slowest eigenvalues come first, as far as they can be told apart.
    """
    sizes = np.sort(np.abs(np.linalg.eigvals(a)))
    count = len(a)
    for size in [first] if first else sorted(range(1, count), key=lambda each: abs(each - count / 2)):
        if size in range(1, count):
            cut = (sizes[size - 1] + sizes[size]) / 2
            distinct = sizes[size] - sizes[size - 1] > 1e-4 * (cut + 0.1 * np.abs(a).max())
            slow = (lambda real, imaginary, cut=cut: abs(real + 1j * imaginary) < cut) if distinct else None
            form, rotation, *_ = linalg.schur(a, sort=slow)
            if not form[size, size - 1]:
                return form, rotation, size
    raise ReachError(f"first={first} must lie between 1 and {count - 1}, and not part two complex eigenvalues.")


def _decoupling(form: NDArray, first: int) -> NDArray | None:
    """The change of basis that clears the upper right block of a block triangular matrix, if a sound one does."""
    a11 = form[:first, :first]
    a12 = form[:first, first:]
    a22 = form[first:, first:]
    shear = np.eye(len(form))
    shear[:first, first:] = x = linalg.solve_sylvester(a11, -a22, a12)
    solves = np.isfinite(x).all() and np.allclose(a11 @ x - x @ a22, a12, atol=1e-9 * np.abs(form).max())
    return shear if solves and np.linalg.cond(shear) < _WORST_CONDITION else None


def _in_basis(whole: Matrices, basis: NDArray) -> Matrices:
    pushes = [(player, basis @ g) for player, g in whole.pushes]
    return Matrices(basis @ whole.a @ np.linalg.inv(basis), basis @ whole.c, pushes)


def _covering(grid: Grid, basis: NDArray) -> Grid:
    """A finer grid, in the new basis, that covers the image of the old one."""
    centre = basis @ np.add(grid.lower, grid.upper) / 2
    half = np.abs(basis) @ np.subtract(grid.upper, grid.lower) / 2
    return Grid(centre - half, centre + half, 2 * max(grid.shape) - 1)


def _as_disturbance(moved: Matrices, dims: tuple[int, ...], covering: Grid, horizon: float) -> Matrices:
    """The system with the second block's states as pushes on the first, as far as each can stray from its middle."""
    rows = list(dims)
    a = moved.a[np.ix_(rows, rows)]
    centre = middle(covering)[rows]
    half = np.subtract(covering.upper, covering.lower)[rows] / 2
    drift = a @ centre + moved.c[rows]
    steps = max(_FEWEST_STEPS, math.ceil(np.abs(np.linalg.eigvals(a)).max() * horizon / _RADIANS))
    step = linalg.expm(a * horizon / steps)
    flow = np.eye(len(rows))
    gained = np.zeros(len(rows))
    most = half
    for _ in range(steps + 1):
        rate = np.abs(flow @ drift) + sum(np.linalg.norm(flow @ gain[rows], axis=1) for _, gain in moved.pushes)
        gained = gained + rate * horizon / steps
        most = np.maximum(most, np.abs(flow) @ half + gained)
        flow = step @ flow
    strays = [(DISTURBANCE, moved.a[:, [axis]] * size) for axis, size in zip(dims, most, strict=True)]
    return Matrices(moved.a, moved.c + moved.a[:, rows] @ centre, [*moved.pushes, *strays])


def _shadow(target: Shape, grid: Grid, rows: NDArray, local: Grid) -> NDArray:
    """A polytope round the target's image, from its support in many directions. Open axes end with the grid."""
    if target.rounded is None:
        raise ReachError("The target must be one reach.shapes.box or ball.")
    low, high, radius, axes = target.rounded.padded(grid.ndim)
    # Motions leave the grid, so an axis that the target leaves open must reach well beyond it.
    far = 1e3 * np.subtract(grid.upper, grid.lower).max()
    low = low.clip(middle(grid) - 2 * far)
    high = high.clip(max=middle(grid) + 2 * far)
    open_axes = rows[:, high - low >= far]
    level = linalg.null_space(open_axes.T, 1e-9) if open_axes.size else np.eye(local.ndim)
    directions = np.random.default_rng(0).normal(size=(200, level.shape[1])) @ level.T
    directions = np.vstack(
        [directions[: 200 * bool(level.size)], rows.T, -rows.T, np.eye(local.ndim), -np.eye(local.ndim)]
    )
    values = np.full(local.shape, -np.ptp([local.lower, local.upper], axis=0).max())
    for direction in (each / size for each in directions if (size := np.linalg.norm(each)) > 1e-9):
        pull = direction @ rows
        support = np.maximum(pull * low, pull * high).sum() + radius * np.linalg.norm(pull[axes])
        values = np.maximum(values, sum(w * x for w, x in zip(direction, local.coordinates, strict=True)) - support)
    return values


def _inner_box(spread: NDArray, widths: NDArray) -> NDArray:
    """The half-widths of greatest product whose box, back in the old basis, fits."""
    fits = {"type": "ineq", "fun": lambda logs: 1 - spread @ np.exp(logs) / widths}
    start = np.full(len(widths), np.log((widths / spread.sum(axis=1)).min()))
    half = np.exp(optimize.minimize(lambda logs: -logs.sum(), start, constraints=fits).x)
    return half / (spread @ half / widths).max()


def _block_system(moved: Matrices, dims: tuple[int, ...]) -> System:
    """The system of one diagonal block, without the inputs that do not move it."""
    rows = list(dims)
    a = _without_rounding(moved.a)[np.ix_(rows, rows)]
    c = moved.c[rows]
    gains_by_player = [
        [gain[rows] for who, gain in moved.pushes if who == player and _without_rounding(gain)[rows].any()]
        for player in (CONTROL, DISTURBANCE)
    ]

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> Any:
        rates = a @ x + c
        for inputs, gains in zip((u, d), gains_by_player, strict=True):
            spans = pairwise(np.cumsum([0, *(gain.shape[1] for gain in gains)]))
            for gain, (start, end) in zip(gains, spans, strict=True):
                rates = rates + gain @ inputs[start:end]
        return rates

    control, disturbance = (Product(*(Ball(np.zeros(gain.shape[1]), 1) for gain in own)) for own in gains_by_player)
    return System(dynamics, len(dims), control, disturbance)


def _without_rounding(matrix: NDArray) -> NDArray:
    """A matrix with zeros where a change of basis has left only rounding errors."""
    return np.where(np.abs(matrix) > 1e-14 * np.abs(matrix).max(), matrix, 0)


def _solve_block(block: System, grid: Grid, target: NDArray, question: Question, **options: Any) -> Solution:
    keep = kept_times(question.horizon, 2 * grid.size, sweeps=False)
    return solve(
        block, grid, target, question.horizon, aim="avoid", kind=question.kind, keep=keep, warn=False, **options
    )
