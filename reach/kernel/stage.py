"""One Runge-Kutta stage of `dV/ds = H(x, grad V) - discount V`, where `s` is the time solved so far."""

from dataclasses import dataclass, replace
from functools import lru_cache, reduce

from reach.dynamics.game import CONTROL, Branch, Push, Template
from reach.kernel.coefficients import Coefficients
from reach.kernel.program import Operand, Program, Value, flatten, if_less, maximum, minimum, sqrt
from reach.kernel.schemes import SCHEMES, Slopes


@dataclass(frozen=True, eq=False)
class Stage:
    """One stage as a kernel: its `program`, and the `coefficients` that the program reads.

    `after_cells` is the same from the slopes on, for schemes whose slopes are worth a pass of their own.
    """

    accuracy: str
    program: Program
    after_cells: Program | None
    coefficients: Coefficients


@lru_cache(maxsize=64)
def build_stage(
    game: Template, accuracy: str, maximise: bool, forward: bool, upwind: bool, whole_sums: frozenset = frozenset()
) -> Stage:
    """The stage for a game, in which the control will `maximise` the value or else minimise it.

    Without `upwind`, every axis uses Lax-Friedrichs. Each of the `whole_sums` gets one table.
    """
    scheme = SCHEMES[accuracy]
    axes = range(game.ndim)
    offsets = range(-scheme.ghosts, scheme.ghosts + 1)
    # The node itself is the same leaf along every axis.
    stencils = [[Value("near", axis if offset else 0, offset) for offset in offsets] for axis in axes]
    tables = Coefficients(game, whole_sums)
    flux = _Flux(tables, [scheme.slopes(stencil) for stencil in stencils], maximise, forward, upwind)
    whole = _program(game, flux)
    if scheme.ghosts <= 2:
        return Stage(accuracy, whole, None, tables)
    given = [Slopes(Value("slope", axis, 0), Value("slope", axis, 1)) for axis in axes]
    after_cells = _program(game, replace(flux, tables=Coefficients(game, whole_sums), slopes=given))
    return Stage(accuracy, whole, after_cells, tables)


def _program(game: Template, flux: "_Flux") -> Program:
    """An Euler step, blended with the step's start, and then masked by the target and the obstacles."""
    own, opposing = (maximum, minimum) if flux.maximise else (minimum, maximum)
    answered = (reduce(opposing, (flux.of(branch) for branch in row)) for row in game.branches)
    hamiltonian = reduce(own, answered)

    here = Value("near", 0, 0)
    euler = here + Value("step") * minimum(hamiltonian - flux.tables.discount * here, Value("cap"))
    blended = euler + Value("keep") * (Value("base") - euler)
    masked = maximum(minimum(blended, Value("target")), -Value("obstacle"))
    return Program(game.ndim, flatten(masked), tuple(flux.tables.axes))


@dataclass
class _Flux:
    """Monotone numerical Hamiltonians. The least or greatest of several is monotone too."""

    tables: Coefficients
    slopes: list[Slopes]
    maximise: bool
    forward: bool
    upwind: bool

    def of(self, branch: Branch) -> Value:
        """A branch's Hamiltonian.

        It is upwinded exactly for inputs that act along the axes, and by Lax-Friedrichs where others couple the axes.
        """
        ndim = len(self.slopes)
        upwind = self.upwind
        aligned = [push for push in branch.pushes if upwind and _is_aligned_ball(push, ndim)]
        others = [push for push in branch.pushes if push not in aligned]
        coupled = {row for push in others if len(push.rows) > 1 for row in push.rows}
        apart = set(range(ndim)) - coupled if upwind else set()
        halves = [0.5 * inverse for inverse in self.tables.inverse_spacing]
        costate: list[Operand] = [(a + b) * half for (a, b), half in zip(self.slopes, halves, strict=True)]
        costate.append(1.0)

        terms = [self.tables.value(branch.drift[ndim])] if branch.drift[ndim] != 0 else []
        for axis, (left, right) in enumerate(self.slopes):
            pushes = [push for push in others if axis in push.rows]
            rate = -branch.drift[axis] if self.forward else branch.drift[axis]
            drift = [self.tables.value(rate)] if rate != 0 else []
            reaches = [self._reach(push, axis) for push in pushes]
            if not drift and not pushes:
                continue
            if axis in apart:
                net = sum(self._signed(push, reach) for push, reach in zip(pushes, reaches, strict=True))
                terms.append(_godunov(sum(drift), net, left, right) * self.tables.inverse_spacing[axis])
            else:
                terms += [each * costate[axis] for each in drift]
                terms.append((right - left) * (halves[axis] * sum([*map(abs, drift), *reaches])))
        terms += map(self._aligned_ball, aligned)
        for push in others:
            if not push.rows <= apart:
                pulls = [
                    sum(self.tables.value(entry) * costate[row] for row, entry in enumerate(column) if entry != 0)
                    for column in push.columns
                ]
                terms.append(self._signed(push, _norm([pull for pull in pulls if isinstance(pull, Value)])))
        return sum(terms) or Value("const", 0.0)

    def _aligned_ball(self, push: Push) -> Value:
        """Along each axis, the slope on the side that the player would move to, or zero if neither side pays."""
        parts = []
        for axis in sorted(push.rows):
            left, right = self.slopes[axis]
            gain = maximum(right, -left) if self._raises(push) else maximum(left, -right)
            parts.append(maximum(gain, 0.0) * (self._reach(push, axis) * self.tables.inverse_spacing[axis]))
        return self._signed(push, _norm(parts))

    def _raises(self, push: Push) -> bool:
        """Whether the push's player wants the value higher."""
        return (push.player == CONTROL) == self.maximise

    def _reach(self, push: Push, axis: int) -> Value:
        """The most that the push can add to the rate along an axis."""
        return _norm([self.tables.value(column[axis]) for column in push.columns if column[axis] != 0])

    def _signed(self, push: Push, size: Value) -> Value:
        return size if self._raises(push) else -size


def _is_aligned_ball(push: Push, ndim: int) -> bool:
    """Whether several inputs share a ball and each moves one state, as a wind does."""
    moved = (sum(entry != 0 for entry in column) for column in push.columns)
    return len(push.rows) > 1 and ndim not in push.rows and max(moved) == 1


def _norm(parts: list[Value]) -> Value:
    first, *rest = parts
    return sqrt(sum((part * part for part in rest), first * first)) if rest else abs(first)


def _godunov(drift: Operand, net: Operand, left: Value, right: Value) -> Value:
    """The extreme of `drift p + net |p|` between the slopes: the greatest in a valley, the least on a ridge."""
    if not isinstance(net, Value):
        return if_less(0.0, drift, right, left) * drift
    at_left, at_right = (net * abs(p) + p * drift if isinstance(drift, Value) else net * abs(p) for p in (left, right))
    at_kink = if_less(left * right, 0.0, 0.0, at_left)
    greatest, least = (reduce(extreme, (at_left, at_right, at_kink)) for extreme in (maximum, minimum))
    return if_less(left, right, greatest, least)
