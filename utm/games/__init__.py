"""Reach-avoid games between many attackers and many defenders, after Chen, Zhou and Tomlin."""

from utm.games.arena import Arena
from utm.games.duel import Duel, Duels
from utm.games.paths import PathDefense
from utm.games.play import Defense, Outcome, match, play, winning_pairs
from utm.model import Player

__all__ = ["Arena", "Defense", "Duel", "Duels", "Outcome", "PathDefense", "Player", "match", "play", "winning_pairs"]
