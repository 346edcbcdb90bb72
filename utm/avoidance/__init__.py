"""Tactical collision avoidance: pairwise games give safety levels, and an integer program says who avoids whom."""

from utm.avoidance.coordinator import Coordinator, Uncoordinated
from utm.avoidance.program import priorities, rewards, solve_matching, solve_program

__all__ = ["Coordinator", "Uncoordinated", "priorities", "rewards", "solve_matching", "solve_program"]
