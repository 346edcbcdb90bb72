"""All vehicles flown together, five times a second looking out for each other.

Each tracks a lead point by its own feedback law. The lead point follows the plan until the vehicle must give way; then
it evades, and finds its way back to the route. So the games are played between lead points, and the tracking bound is
added to the separation.
"""

from utm.simulation.tactical.loop import Replan, fly_together

__all__ = ["Replan", "fly_together"]
