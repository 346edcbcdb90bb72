"""The state of everything that is in the air or ready to be, in slots that are used again."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import uncounted
from utm.control.limits import STEPS_PER_SECOND
from utm.model import TRACK_TOLERANCE_M, Margin, Reference, Tracker, Traffic
from utm.model.geometry import X, Y, Z
from utm.model.plan import Phases
from utm.simulation.tactical.games import Limits
from utm.simulation.wind import COLUMNS

# Vehicles decide once a tick.
TICKS_PER_SECOND = 5
TICK_S = 1 / TICKS_PER_SECOND
# The status of a slot. A vehicle is `DOWN` for a second, so that none lifts off beside it at the instant that it lands.
EMPTY, READY, FLYING, DOWN, LANDED, GAVE_UP = range(6)
# A vehicle that gets no further along its route for this long asks for another.
STALLED_S = 20
# A lead point this near its reference, in place and in velocity, is back on it.
BACK_M = 0.15
BACK_M_S = 0.1
# The `kind` of an aircraft that is not ours.
TRAFFIC = -1
# In still air a multirotor needs little for correcting, and may evade with this share of its acceleration and speed.
_STILL_AIR_SHARE = 0.8
_STILL_AIR_MARGIN_M = 0.4

# All that is known of the aircraft in one slot, but for its arrays.
AIRCRAFT = np.dtype(
    [
        ("number", np.int64),  # its place in the list of flights and then other traffic
        ("kind", np.int64),  # its place in the list of vehicle types, or TRAFFIC
        ("status", np.int64),
        # Its reference: the rows at which each phase begins and at which it ends, and the shelters of its pads.
        ("cruise_row", np.int64),
        ("descent_row", np.int64),
        ("hold_row", np.int64),
        ("landing_row", np.int64),
        ("last_row", np.int64),
        ("origin_shelter", np.float64),
        ("destination_shelter", np.float64),
        # Its clocks.
        ("row", np.int64),  # where it is in its reference
        ("next_row", np.int64),  # where it is to be in a second
        ("second", np.int64),  # since take-off, or before that since it was ready
        ("waited", np.int64),  # seconds for which the wind has kept it from going on down
        ("stalled", np.int64),  # seconds for which it has got no further along its route
        ("endurance", np.int64),
        ("wind_rows", np.int64),  # after so many seconds its wind repeats
        # The lead point that it tracks, and that point's limits.
        ("x", np.float64),
        ("y", np.float64),
        ("vx", np.float64),
        ("vy", np.float64),
        ("ax", np.float64),
        ("ay", np.float64),
        ("height", np.float64),  # at the start of this second
        ("climb", np.float64),
        ("climb_rate", np.float64),
        ("climb_change", np.float64),
        ("accel", np.float64),
        ("speed", np.float64),
        ("margin", np.float64),  # the vehicle is within this of its lead point
        ("least_margin", np.float64),
        ("bound", np.float64),  # its tracking bound
        # The known wind on it, and that wind's change during this second.
        ("known_x", np.float64),
        ("known_y", np.float64),
        ("known_change_x", np.float64),
        ("known_change_y", np.float64),
        # The heights that it takes up, now or soon.
        ("low", np.float64),
        ("high", np.float64),
        ("vertical_radius", np.float64),
        # Off its reference it makes for the height `aim`: `offset` above its plan, and between `floor` and `ceiling`.
        ("aim", np.float64),
        ("offset", np.float64),
        ("floor", np.float64),
        ("ceiling", np.float64),
        # Its claim, and the place on its route that it is heading for.
        ("run_x", np.float64),
        ("run_y", np.float64),
        ("run_end_x", np.float64),
        ("run_end_y", np.float64),
        ("claim_low", np.float64),
        ("claim_high", np.float64),
        ("ahead_x", np.float64),
        ("ahead_y", np.float64),
        # The velocity that it takes in place of its own choice in this second, if it `is_commanded`.
        ("commanded_vx", np.float64),
        ("commanded_vy", np.float64),
        ("commanded_vz", np.float64),
        # The velocity with which it leaves another's pad.
        ("yield_x", np.float64),
        ("yield_y", np.float64),
        ("interventions", np.int64),  # its steps that the filter has changed
        ("blocked", np.int64),  # those of them that others caused in this second
        # The pad whose column it has the use of, or NaN.
        ("pad_x", np.float64),
        ("pad_y", np.float64),
        ("avoids", np.int64),  # the slot of whom it avoids, or last avoided
        ("wary", np.int64),  # for how many more ticks it steers round that one
        ("by_airspeed", np.bool_),  # its `speed` counts through the known wind, and not over the ground
        ("is_commanded", np.bool_),
        ("heedless", np.bool_),  # it has failed, and keeps to its route whatever is there
        ("walled", np.bool_),  # the map has held it up in this second
        ("on_time", np.bool_),  # it has kept to its plan so far
        ("reserved", np.bool_),  # its reservation still holds
        ("off_reference", np.bool_),  # its lead point has left the reference
        ("barred", np.bool_),  # a closure keeps it from taking off
        ("fixed", np.bool_),  # it cannot give way
        ("queuing", np.bool_),  # another is using its destination pad
        ("landing", np.bool_),  # it has the use of that pad
        ("evaded", np.bool_),  # in this second
        ("noted", np.bool_),  # its leaving the plan has been recorded
    ],
    align=True,
)


class TrafficState(NamedTuple):
    """An entry for each slot: its `AIRCRAFT` record, its vehicle's state, its reference, and its wind by the second.

    `flown` has its position at each control step of the present second.
    """

    aircraft: NDArray
    states: NDArray
    points: NDArray
    velocities: NDArray
    winds: NDArray
    flown: NDArray


def empty_state(state_size: int) -> TrafficState:
    """A state with no slots, for vehicles whose own states are at most so long."""
    return TrafficState(
        aircraft=np.zeros(0, AIRCRAFT),
        states=np.zeros((0, state_size)),
        points=np.zeros((0, 1, 3)),
        velocities=np.zeros((0, 1, 2)),
        winds=np.zeros((0, 1, COLUMNS)),
        flown=np.zeros((0, STEPS_PER_SECOND + 1, 3)),
    )


def with_room(state: TrafficState, slots: int, rows: int) -> TrafficState:
    """The state, or a larger copy, with at least so many slots and so many rows for a reference."""
    if slots <= len(state.aircraft) and rows <= state.points.shape[1]:
        return state
    return TrafficState(
        aircraft=_grown(state.aircraft, slots),
        states=_grown(state.states, slots),
        points=_grown(state.points, slots, rows),
        velocities=_grown(state.velocities, slots, rows),
        winds=_grown(state.winds, slots, rows),
        flown=_grown(state.flown, slots),
    )


def _grown(array: NDArray, *least: int) -> NDArray:
    """A copy whose first axes are at least so long, with some to spare."""
    sizes = [old if new <= old else math.ceil(1.3 * new) for old, new in zip(array.shape, least, strict=False)]
    larger = np.zeros((*sizes, *array.shape[len(least) :]), array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger


@uncounted
def phases_of(craft: Any) -> Phases:
    """The phases of an aircraft's reference."""
    return Phases(craft.cruise_row, craft.descent_row, craft.hold_row, craft.landing_row)


@uncounted
def leave_plan(craft: Any) -> None:
    """Takes an aircraft's lead point off its reference. Its reservation ends with that."""
    craft.off_reference = True
    craft.on_time = craft.reserved = craft.fixed = False


@uncounted
def carried_by(craft: Any) -> tuple[float, float]:
    """The velocity from which an aircraft's top `speed` counts."""
    return (craft.known_x, craft.known_y) if craft.by_airspeed else (0.0, 0.0)


def margin_of(craft: Any) -> Margin:
    """How far one of our vehicles can be from its lead point."""
    return Margin(float(craft["least_margin"]), float(craft["vertical_radius"]))


def set_reference(state: TrafficState, slot: int, reference: Reference) -> None:
    """Gives the vehicle in a slot a reference, and puts it at the first row."""
    rows = len(reference.points)
    craft = state.aircraft[slot]
    state.points[slot, :rows] = reference.points
    state.velocities[slot, :rows] = reference.velocities
    craft["cruise_row"], craft["descent_row"], craft["hold_row"], craft["landing_row"] = reference.phases
    craft["last_row"] = reference.duration
    craft["origin_shelter"], craft["destination_shelter"] = reference.shelters
    craft["row"] = craft["next_row"] = craft["stalled"] = 0


def put_vehicle(
    state: TrafficState, slot: int, reference: Reference, tracker: Tracker, in_still_air: bool, winds: NDArray
) -> None:
    """Puts a vehicle on its pad, ready to take off. `winds` has the wind for each second of its flight."""
    craft = _cleared(state, slot, READY)
    vehicle = tracker.vehicle
    set_reference(state, slot, reference)
    state.states[slot, [X, Y, Z]] = reference.points[0]
    state.winds[slot, : len(winds)] = winds
    craft["x"], craft["y"], craft["height"] = reference.points[0]
    craft["climb_rate"] = vehicle.climb_rate_m_s
    craft["climb_change"] = tracker.max_climb_change_m_s
    craft["wind_rows"] = len(winds)
    craft["endurance"] = min(max(vehicle.endurance_s, len(winds)), 1e9)
    craft["bound"] = tracker.bound_m
    craft["vertical_radius"] = tracker.vertical_radius_m
    craft["by_airspeed"] = tracker.known_wind is not None

    craft["accel"], craft["speed"], craft["least_margin"] = limits_of_lead(tracker, in_still_air)
    craft["margin"] = craft["least_margin"]


def limits_of_lead(tracker: Tracker, in_still_air: bool) -> Limits:
    """What a vehicle's lead point may do when it gives way."""
    vehicle = tracker.vehicle
    accel = tracker.max_accel_m_s2
    speed = tracker.max_speed_m_s
    margin = tracker.bound_m + TRACK_TOLERANCE_M
    if vehicle.model == "multirotor" and in_still_air:
        accel = max(accel, _STILL_AIR_SHARE * vehicle.max_accel_m_s2)
        speed = max(speed, _STILL_AIR_SHARE * vehicle.max_speed_m_s)
        margin = min(margin, _STILL_AIR_MARGIN_M)
    return Limits(accel, speed, margin)


def put_traffic(state: TrafficState, slot: int, traffic: Traffic, rows: slice) -> None:
    """Puts some seconds of another aircraft's track in a slot. Only its present place and velocity are ever used."""
    craft = _cleared(state, slot, FLYING)
    points = traffic.points[rows]
    state.points[slot, : len(points)] = points
    craft["kind"] = TRAFFIC
    craft["last_row"] = len(points) - 1
    craft["margin"] = traffic.radius
    craft["vertical_radius"] = traffic.vertical_radius
    craft["fixed"] = True
    craft["reserved"] = traffic.announced


def _cleared(state: TrafficState, slot: int, status: int) -> np.void:
    state.aircraft[slot] = 0
    state.states[slot] = 0
    craft = state.aircraft[slot]
    craft["status"] = status
    craft["on_time"] = True
    craft["avoids"] = -1
    craft["floor"], craft["ceiling"] = -np.inf, np.inf
    craft["pad_x"] = craft["pad_y"] = np.nan
    return craft
