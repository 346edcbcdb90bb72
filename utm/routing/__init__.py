"""Ways across the map that ignore other traffic: what the methods share."""

from utm.routing.costmap import build_cost_map
from utm.routing.course import Course
from utm.routing.guides import Guides
from utm.routing.level import Level
from utm.routing.obstacles import Obstacles
from utm.routing.options import Option, list_options

__all__ = ["Course", "Guides", "Level", "Obstacles", "Option", "build_cost_map", "list_options"]
