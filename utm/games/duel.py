"""One attacker against one defender, over both their positions. The attacker wins where the value is not positive."""

import hashlib
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

import reach
from utm.control.game_cache import cached_array
from utm.games.arena import MOVES, Arena, signed_distance
from utm.model import Player

# A win is claimed only by this share of a cell: nearer to zero, the sign can change with the grid.
_MARGIN_CELLS = 0.25
# Solving goes on for at most the time that the attacker takes to cross the arena this many times.
_CROSSINGS = 6


class Duel:
    """The solved game of one pair, in which the defender is `ratio` times as fast as the attacker.

    Its grid has `nodes` along each of the four axes, and `keep` caches it on disk. `holds_for` is infinite if the
    values converged. Otherwise it is the distance that an attacker must at least fly.
    """

    def __init__(self, arena: Arena, ratio: float, nodes: int = 45, backend: str = "auto", keep: bool = True) -> None:
        plane = arena.grid_of(nodes)
        self.arena = arena
        self.grid = reach.Grid([*plane.lower] * 2, [*plane.upper] * 2, nodes)
        self.margin = _MARGIN_CELLS * float(plane.spacing.max())
        to_target = signed_distance(arena.target, plane) - arena.slack(plane)
        maps = to_target, *(arena.clearance(plane, side) for side in ("attackers", "defenders"))
        maps_hash = hashlib.sha256(np.array(maps).tobytes()).hexdigest()
        key = f"reach-avoid {self.grid} {ratio} {arena.capture} {maps_hash}"
        solve = partial(self._solve, plane, *maps, ratio=ratio, backend=backend)
        stored = cached_array(key, solve) if keep else solve()
        self.values = stored[:-1].reshape(self.grid.shape)
        self.holds_for = float(stored[-1])

    def _solve(self, plane: reach.Grid, *maps: NDArray, ratio: float, backend: str) -> NDArray:
        """The values, flattened, and after them `holds_for`: one array, so that the cache can keep it."""
        to_target, attackers_room, defenders_room = maps
        cell = float(plane.spacing.max())
        span = float(np.max(np.subtract(plane.upper, plane.lower)))
        apart = np.linalg.norm(plane.states[:, :, None, None] - plane.states, axis=-1)
        # Values far from zero say nothing more, and capped they settle sooner.
        cap = self.arena.capture + 2 * cell
        won = np.minimum(to_target[:, :, None, None], defenders_room).clip(-cap, cap)
        lost = np.minimum(apart - self.arena.capture, attackers_room[:, :, None, None]).clip(max=cap)
        system = reach.System(lambda x, u, d, t: [*u, *d], 4, reach.Ball([0, 0], 1), reach.Ball([0, 0], ratio))
        solution = reach.solve(
            system,
            self.grid,
            won,
            _CROSSINGS * span,
            aim="reach",
            obstacles=lost,
            cfl=1.0,
            until=reach.Converged(0.02, span / 8, band=cell),
            backend=backend,
            warn=False,
        )
        holds_for = np.inf if solution.reason == "converged" else solution.horizon
        return np.append(solution.values, np.float32(holds_for))

    def value(self, attackers: NDArray, defenders: NDArray) -> NDArray:
        """The game's value, for positions that broadcast against each other."""
        states = np.concatenate(np.broadcast_arrays(attackers, defenders), axis=-1)
        return self.grid.interpolate(self.values, states.clip(self.grid.lower, self.grid.upper), None)


class Duels:
    """Defence by the exact game. Pairs with the same ratio of speeds share a table. `keep` caches it on disk."""

    def __init__(self, arena: Arena, nodes: int = 45, backend: str = "auto", keep: bool = True) -> None:
        self.arena = arena
        self._duels = cache(lambda ratio: Duel(arena, ratio, nodes, backend, keep))

    def between(self, attacker: Player, defender: Player) -> Duel:
        """The game of this pair's ratio of speeds, solved on first use."""
        return self._duels(round(defender.speed / attacker.speed, 6))

    def lead(self, attacker: Player, defender: Player, attackers: NDArray, defenders: NDArray) -> NDArray:
        """The game's value at these positions, less the grid's margin. Where it is positive, the defender wins."""
        duel = self.between(attacker, defender)
        return duel.value(attackers, defenders) - duel.margin

    def holds_for(self, attacker: Player, defender: Player) -> float:
        """The seconds for which such a win is known to last: for ever, unless the game did not converge."""
        return self.between(attacker, defender).holds_for / attacker.speed

    def guard(self, attacker: Player, defender: Player, seconds: float) -> "_Guard":
        """The defender's strategy: from both positions to its next, a step of `seconds` later."""
        return _Guard(self.between(attacker, defender), attacker.speed * seconds, defender.speed * seconds)

    def attack(self, attacker: Player, rivals: list[Player], ends: NDArray) -> NDArray:
        """How bad each of some next positions is for an attacker: its value against the best of its rivals."""
        values = [self.between(attacker, each).value(ends, np.array(each.position)) for each in rivals]
        return np.max(values, axis=0)


class _Guard:
    """A defender that plays by the game's table."""

    def __init__(self, duel: Duel, attackers_stride: float, stride: float) -> None:
        self._duel = duel
        self._threats = attackers_stride * MOVES[::2]
        self._stride = stride

    def __call__(self, attacker: NDArray, defender: NDArray) -> NDArray:
        """The step that is best against the attacker's best. Well ahead, it closes in instead."""
        duel = self._duel
        ends = duel.arena.steps(defender, self._stride)
        worst = duel.value((attacker + self._threats)[:, None], ends).min(axis=0)
        comfortable = min(4 * duel.margin, 0.6 * duel.arena.capture)
        return ends[(worst.clip(max=comfortable) - 1e-3 * np.hypot(*(ends - attacker).T)).argmax()]
