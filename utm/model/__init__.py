"""Plain immutable types. Everything is in metres and seconds, in one local projected frame."""

from utm.model.airspace import Airspace, Features, Prisms
from utm.model.events import Closure, Event, Fault, Intruder, Traffic, Urgent
from utm.model.flight import Flight
from utm.model.layer_keys import Layer
from utm.model.plan import CostMap, Denial, FlightPlan, Plan, Reference, Tracker, Unresolved
from utm.model.platoons import Role, Transition
from utm.model.raid import Player, Raid
from utm.model.scenario import Policy, Scenario, Vehicle, Wind
from utm.model.terrain import Band, Terrain
from utm.model.tracks import TRACK_TOLERANCE_M, Mode, Tracks

__all__ = [
    "TRACK_TOLERANCE_M",
    "Airspace",
    "Band",
    "Closure",
    "CostMap",
    "Denial",
    "Event",
    "Fault",
    "Features",
    "Flight",
    "FlightPlan",
    "Intruder",
    "Layer",
    "Mode",
    "Plan",
    "Player",
    "Policy",
    "Prisms",
    "Raid",
    "Reference",
    "Role",
    "Scenario",
    "Terrain",
    "Tracker",
    "Tracks",
    "Traffic",
    "Transition",
    "Unresolved",
    "Urgent",
    "Vehicle",
    "Wind",
]
