"""One Runge-Kutta stage of `dV/ds = H(x, grad V) - discount V`, where `s` is the time solved so far."""

from dataclasses import dataclass
from functools import lru_cache, reduce

from reach.game import CONTROL, Branch, Game, Push
from reach.kernel.coefficients import Coefficients
from reach.kernel.program import Operand, Program, Value, flatten, if_less, maximum, minimum, sqrt
from reach.kernel.schemes import SCHEMES, Slopes


@dataclass(frozen=True, eq=False)
class Stage:
    """`program` is the whole stage. `after_cells` is the same from the slopes on, for schemes that are worth a pass."""

    accuracy: str
    program: Program
    after_cells: Program | None
    coefficients: Coefficients


@lru_cache(maxsize=64)
def build_stage(game: Game, accuracy: str, maximise: bool, forward: bool, upwind: bool) -> Stage:
    scheme, tables, axes = SCHEMES[accuracy], Coefficients(game.ndim), range(game.ndim)
    offsets = range(-scheme.ghosts, scheme.ghosts + 1)
    slopes = [scheme.slopes([Value("near", axis * bool(k), k) for k in offsets]) for axis in axes]
    whole, rest = _program(game, tables, slopes, maximise, forward, upwind), None
    if scheme.ghosts > 2:
        given = [(Value("slope", axis, 0), Value("slope", axis, 1)) for axis in axes]
        rest = _program(game, Coefficients(game.ndim), given, maximise, forward, upwind)
    return Stage(accuracy, whole, rest, tables)


def _program(
    game: Game, tables: Coefficients, slopes: list[Slopes], maximise: bool, forward: bool, upwind: bool
) -> Program:
    here = Value("near", 0, 0)
    flux = _Flux(tables, slopes, maximise, forward)
    own, opposing = (maximum, minimum) if maximise else (minimum, maximum)
    rate = reduce(own, (reduce(opposing, (flux.of(branch, upwind) for branch in row)) for row in game.branches))
    euler = here + Value("step") * minimum(rate - tables.discount * here, Value("cap"))
    blended = euler + Value("keep") * (Value("base") - euler)
    masked = maximum(minimum(blended, Value("target")), -Value("obstacle"))
    return Program(game.ndim, flatten(masked), tuple(tables.axes))


@dataclass
class _Flux:
    """Monotone numerical Hamiltonians. The least or greatest of several is monotone too."""

    tables: Coefficients
    slopes: list[Slopes]
    maximise: bool
    forward: bool

    def of(self, branch: Branch, upwind: bool) -> Value:
        """Exact upwinding for inputs that act along the axes, and Lax-Friedrichs along the axes that others couple."""
        ndim = len(self.slopes)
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
        return (push.player == CONTROL) == self.maximise

    def _reach(self, push: Push, axis: int) -> Value:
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
