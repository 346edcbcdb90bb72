"""Plain immutable types. Everything is in metres and seconds, in one local projected frame."""

from utm.model.airspace import Airspace, Features, Prisms
from utm.model.events import Closure, Event, Fault, Intruder, Traffic, Urgent
from utm.model.flight import Flight
from utm.model.layer_keys import Layer
from utm.model.plan import CostMap, Denial, FlightPlan, Plan, Reference, Unresolved
from utm.model.platoons import Role, Transition
from utm.model.raid import Player, Raid
from utm.model.scenario import Policy, Scenario
from utm.model.terrain import Band, Terrain
from utm.model.tracker import Margin, Tracker
from utm.model.tracks import TRACK_TOLERANCE_M, Mode, Tracks
from utm.model.vehicle_keys import Vehicle
from utm.model.wind import WindField
from utm.model.wind_keys import Wind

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
    "Margin",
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
    "WindField",
]
