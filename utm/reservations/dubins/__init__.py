"""The published methods of sequential trajectory planning, for Dubins cars on a grid of position and heading."""

from utm.control.dubins.car import Car
from utm.control.dubins.following import CarTracker, track_car
from utm.reservations.dubins.intruder import Encounter, evasion_room, meet_intruder
from utm.reservations.dubins.planner import METHODS, Booking, Mission, SequentialPlanner

__all__ = [
    "METHODS",
    "Booking",
    "Car",
    "CarTracker",
    "Encounter",
    "Mission",
    "SequentialPlanner",
    "evasion_room",
    "meet_intruder",
    "track_car",
]
