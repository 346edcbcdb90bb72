"""The published game of four against four."""

import shapely

from utm.games.arena import Arena
from utm.model import Player

# The lower wall reaches past the edge, so that no way round it opens there.
_WALLS = shapely.box(-0.1, -1.5, 0.1, -0.3) | shapely.box(-0.1, 0.3, 0.1, 0.6)
ARENA = Arena((-1, -1, 1, 1), shapely.box(0.6, 0.1, 0.8, 0.3), _WALLS, 0.1)
ATTACKERS = tuple(Player(f"A{k}", at) for k, at in enumerate([(-0.2, 0.9), (-0.5, 0), (-0.2, 0), (0.7, -0.9)], 1))
DEFENDERS = tuple(Player(f"D{k}", at) for k, at in enumerate([(-0.3, 0.5), (0.3, 0.5), (-0.3, -0.5), (0.3, -0.5)], 1))
