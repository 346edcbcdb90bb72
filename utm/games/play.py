"""Many against many, from the outcomes of pairs.

If `m` defenders can each be given an attacker that they beat, at most the other attackers get through. That is an upper
bound only: it ignores two defenders teaming up, and one stopping several.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import networkx as nx
import numpy as np
import shapely
from numpy.typing import NDArray

from utm.games.arena import MOVES, Arena
from utm.model import Player

# A defender's place in its list, and an attacker's.
Pair = tuple[int, int]
Guard = Callable[[NDArray, NDArray], NDArray]
# In one step the fastest player covers at most this share of the capture radius.
_STRIDE_SHARE = 0.1
_STEPS_BETWEEN_MATCHES = 10


class Defense(Protocol):
    """A method that tells which defender beats which attacker, and how."""

    arena: Arena

    def lead(self, attacker: Player, defender: Player, attackers: NDArray, defenders: NDArray) -> NDArray:
        """Positive for the positions from which the defender is sure to win, with a margin for the grid."""

    def holds_for(self, attacker: Player, defender: Player) -> float:
        """For how long such a win is known to last: for ever, unless the game did not converge."""

    def guard(self, attacker: Player, defender: Player, seconds: float) -> Guard:
        """The winning strategy of a pair: from both positions to the defender's next, a step of `seconds` later."""

    def attack(self, attacker: Player, rivals: list[Player], ends: NDArray) -> NDArray:
        """How bad each of some next positions is for an attacker."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A game that was played. At most `bound` attackers could get through, as the first `matching` shows.

    `fates` has "through", "captured" or "held off" for each attacker, and `ends` the step at which that was settled.
    `attackers` and `defenders` hold every position at each of `times`. `sizes` are the matching's, with the captured.
    """

    bound: int
    matching: dict[int, int]
    fates: tuple[str, ...]
    ends: tuple[int, ...]
    times: NDArray = field(repr=False)
    attackers: NDArray = field(repr=False)
    defenders: NDArray = field(repr=False)
    sizes: NDArray = field(repr=False)

    @property
    def through(self) -> int:
        """How many attackers got through."""
        return self.fates.count("through")


def winning_pairs(defense: Defense, attackers: Sequence[Player], defenders: Sequence[Player]) -> set[Pair]:
    """Each pair of a defender's and an attacker's place in its list, in which the defender is sure to win."""
    wins = set()
    for d, defender in enumerate(defenders):
        for speed in {each.speed for each in attackers}:
            alike = [a for a, each in enumerate(attackers) if each.speed == speed]
            places = np.array([attackers[a].position for a in alike], float)
            leads = defense.lead(attackers[alike[0]], defender, places, np.array(defender.position, float))
            wins |= {(d, a) for a, lead in zip(alike, leads, strict=True) if lead > 0}
    return wins


def match(wins: Collection[Pair], kept: Collection[Pair] = ()) -> dict[int, int]:
    """A maximum matching from defenders to attackers, which changes as few of the `kept` pairs as it can."""
    graph = nx.Graph()
    # Attackers are the negative nodes.
    graph.add_weighted_edges_from((d, -1 - a, 1 + ((d, a) in kept)) for d, a in sorted({*wins, *kept}))
    return dict(sorted((max(edge), -1 - min(edge)) for edge in nx.max_weight_matching(graph, maxcardinality=True)))


def play(
    defense: Defense,
    attackers: Sequence[Player],
    defenders: Sequence[Player],
    seconds: float,
    seed: int = 0,
    rematch: bool = True,
) -> Outcome:
    """Plays until every attacker is caught or through, or the `seconds` are up.

    A spare defender chases the nearest attacker. With `rematch`, the matching is renewed in play. `seed` fixes the
    moves of attackers that play at random.
    """
    game = _Game(defense, list(attackers), list(defenders), seed)
    game.rematch()
    first = dict(game.matching)
    attacker_places = []
    defender_places = []
    sizes = []
    for step in range(int(np.ceil(seconds / game.step_s)) + 1):
        game.settle(step)
        could_match_more = len(game.matching) < min(len(game.live), len(defenders))
        if rematch and step % _STEPS_BETWEEN_MATCHES == 0 and could_match_more:
            game.rematch()
        attacker_places.append([each.position for each in game.attackers])
        defender_places.append([each.position for each in game.defenders])
        sizes.append(len(game.matching) + game.fates.count("captured"))
        if not game.live:
            break
        game.move()
    return Outcome(
        bound=len(attackers) - len(first),
        matching=first,
        fates=tuple(game.fates),
        ends=tuple(min(end, len(sizes) - 1) for end in game.ends),
        times=game.step_s * np.arange(len(sizes)),
        attackers=np.array(attacker_places),
        defenders=np.array(defender_places),
        sizes=np.array(sizes),
    )


class _Game:
    """A game in play. Attackers are known by their places `a` in their list, and defenders by `d`."""

    def __init__(self, defense: Defense, attackers: list[Player], defenders: list[Player], seed: int) -> None:
        self.defense = defense
        self.arena = defense.arena
        self.attackers = attackers
        self.defenders = defenders
        self.step_s = _STRIDE_SHARE * self.arena.capture / max(each.speed for each in (*attackers, *defenders))
        self.fates = ["held off"] * len(attackers)
        self.ends = [2**62] * len(attackers)
        self.matching: dict[int, int] = {}
        self._guards: dict[Pair, Guard] = {}
        self._random = np.random.default_rng([seed, 6])
        self._wanderings = np.zeros((len(attackers), 2))

    @property
    def live(self) -> list[int]:
        """The attackers that are neither caught nor through."""
        return [a for a, fate in enumerate(self.fates) if fate == "held off"]

    def settle(self, step: int) -> None:
        """Notes who is caught or through at this step."""
        for a in self.live:
            place = self.attackers[a].position
            if any(np.hypot(*np.subtract(place, each.position)) <= self.arena.capture for each in self.defenders):
                self.fates[a], self.ends[a] = "captured", step
            elif shapely.intersects_xy(self.arena.target, *place):
                self.fates[a], self.ends[a] = "through", step
        self.matching = {d: a for d, a in self.matching.items() if a in self.live}

    def rematch(self) -> None:
        """A pair once matched stays a win, since its defender has played to keep it so."""
        live = self.live
        wins = winning_pairs(self.defense, [self.attackers[a] for a in live], self.defenders)
        before = self.matching
        self.matching = match({(d, live[k]) for d, k in wins}, set(self.matching.items()))
        for d, a in self.matching.items():
            if before.get(d) != a:
                self._guards[d, a] = self.defense.guard(self.attackers[a], self.defenders[d], self.step_s)

    def move(self) -> None:
        attackers = [self._attack(a) if a in self.live else each.position for a, each in enumerate(self.attackers)]
        defenders = [self._defend(d) for d in range(len(self.defenders))]
        for team, places in (self.attackers, attackers), (self.defenders, defenders):
            team[:] = (replace(each, position=(x, y)) for each, (x, y) in zip(team, places, strict=True))

    def _defend(self, d: int) -> NDArray:
        place = np.array(self.defenders[d].position, float)
        if d in self.matching:
            return self._guards[d, self.matching[d]](np.array(self.attackers[self.matching[d]].position, float), place)
        loose = [a for a in self.live if a not in self.matching.values()] or self.live
        nearest = min((np.array(self.attackers[a].position) for a in loose), key=lambda each: np.hypot(*(each - place)))
        return self.arena.towards(place, nearest, self.defenders[d].speed * self.step_s)

    def _attack(self, a: int) -> NDArray:
        attacker = self.attackers[a]
        arena = self.arena
        place = np.array(attacker.position, float)
        stride = attacker.speed * self.step_s
        if attacker.style == "random":
            if not self._wanderings[a].any() or self._random.random() < 0.03:
                self._wanderings[a] = self._random.choice(MOVES[1:])
            return arena.towards(place, place + stride * self._wanderings[a], stride)
        ends = arena.steps(place, stride)
        to_go = arena.lookup(arena.to_target, ends)
        if np.isinf(to_go).all():  # too near a wall for the grid
            to_go = shapely.distance(arena.target, shapely.points(ends))
        if attacker.style == "optimal" and self.defenders:
            # The game's value is flat along much of a best path, so the distance to go breaks near ties.
            to_go = self.defense.attack(attacker, self.defenders, ends) + 0.2 * to_go
        return ends[to_go.argmin()]
