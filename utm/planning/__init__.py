"""From a scenario to a plan."""

from utm.planning.demand import generate_flights
from utm.planning.planner import plan

__all__ = ["generate_flights", "plan"]
