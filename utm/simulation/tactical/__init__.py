"""All vehicles flown together, five times a second looking out for each other.

Each tracks a lead point by its own feedback law. The lead point follows the plan until the vehicle must give way; then
it evades, and finds its way back to the route. So the games are played between lead points, and the tracking bound is
added to the separation.
"""

from utm.simulation.tactical.clock import Replan, SharedClock
from utm.simulation.tactical.commands import Commands, Neighbour, Observation, Pilot
from utm.simulation.tactical.loop import fly_together

__all__ = ["Commands", "Neighbour", "Observation", "Pilot", "Replan", "SharedClock", "fly_together"]
