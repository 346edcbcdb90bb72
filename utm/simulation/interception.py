"""A scenario's raid, played on its map. The players then fly amid the ordinary traffic, which they ignore."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.games import Arena, Defense, Duels, Outcome, PathDefense, play
from utm.model import Airspace, Player, Raid, Terrain, Traffic
from utm.model.interception_keys import InterceptionKeys


@dataclass(frozen=True, eq=False)
class Interception:
    """A raid that has been played: its keys, its players, the defence, the outcome, and the ground that all follow."""

    keys: InterceptionKeys = field(repr=False)
    raid: Raid = field(repr=False)
    defense: Defense = field(repr=False)
    outcome: Outcome
    terrain: Terrain | None = field(default=None, repr=False)

    @property
    def traffic(self) -> tuple[Traffic, ...]:
        """The players' tracks, as aircraft that the ordinary flights were not told of."""
        outcome = self.outcome
        start = self.keys.at_s

        def flown(player: Player, places: NDArray, last: int) -> Traffic:
            seconds = np.arange(max(math.ceil(outcome.times[last]), 1) + 1)
            x, y = (np.interp(seconds, outcome.times, axis) for axis in places.T)
            points = np.column_stack([x, y, np.full(len(x), self.keys.altitude_m)])
            points = self.terrain.follow(points) if self.terrain else points
            return Traffic(player.name, known=start, start=start, points=points, radius=0.0, announced=False)

        return (
            *(flown(each, outcome.attackers[:, a], outcome.ends[a]) for a, each in enumerate(self.raid.rogues)),
            *(flown(each, outcome.defenders[:, d], -1) for d, each in enumerate(self.raid.defenders)),
        )

    @property
    def summary(self) -> dict[str, Any]:
        """The entry `interception` of summary.json."""
        outcome = self.outcome
        rogues = self.raid.rogues
        defenders = self.raid.defenders
        pairs = [(rogues[rogue], defenders[defender]) for defender, rogue in outcome.matching.items()]
        holds_for = min((self.defense.holds_for(*pair) for pair in pairs), default=math.inf)
        guard_of = {rogue.name: defender.name for rogue, defender in pairs}
        fates = [
            {
                "name": rogue.name,
                "fate": fate,
                "matched_to": guard_of.get(rogue.name),
                "t": round(self.keys.at_s + float(outcome.times[end]), 1),
            }
            for rogue, fate, end in zip(rogues, outcome.fates, outcome.ends, strict=True)
        ]
        return {
            "method": self.keys.method,
            "rogues": len(rogues),
            "matched": len(outcome.matching),
            "bound": outcome.bound,
            "bound_holds_s": None if holds_for == math.inf else math.floor(holds_for),
            "through": outcome.fates.count("through"),
            "captured": outcome.fates.count("captured"),
            "held_off": outcome.fates.count("held off"),
            "fates": fates,
        }


def intercept(keys: InterceptionKeys, raid: Raid, airspace: Airspace, seed: int, backend: str) -> Interception:
    """Plays a raid. Only buildings are obstacles: a rogue obeys no zone, and a defender is excused from them."""
    buildings = airspace.buildings
    near = buildings.tree.query(shapely.box(*raid.bounds))
    obstacles = shapely.union_all(buildings.shapes[near[airspace.roof_heights[near] >= keys.altitude_m]])
    arena = Arena(raid.bounds, raid.area, obstacles, keys.capture_m, fine_detail=True)
    defense: Defense = Duels(arena, keys.nodes, backend) if keys.method == "game" else PathDefense(arena)
    outcome = play(defense, raid.rogues, raid.defenders, keys.duration_s, seed)
    return Interception(keys, raid, defense, outcome, airspace.terrain)
