"""From a scenario to a plan."""

from utm.planning.demand import generate_flights
from utm.planning.dispatcher import Dispatcher

__all__ = ["Dispatcher", "generate_flights"]
