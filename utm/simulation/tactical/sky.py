"""The state of everything that is in the air or ready to be, in slots that are used again."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.control.limits import STEPS_PER_SECOND
from utm.model import TRACK_TOLERANCE_M, Reference, Tracker, Traffic, Wind
from utm.simulation.dynamics import STATE_SIZE

TICKS_PER_SECOND = 5
TICK_S = 1 / TICKS_PER_SECOND
# A vehicle is `DOWN` for a second, so that none lifts off beside it at the instant that it lands.
EMPTY, READY, FLYING, DOWN, LANDED, GAVE_UP = range(6)
TRAFFIC = -1
# In still air a multirotor needs little for correcting, and may evade with this share of its acceleration and speed.
_STILL_AIR_SHARE, _STILL_AIR_MARGIN_M = 0.8, 0.4

CRAFT = np.dtype(
    [
        # Who: the place in the list of flights and traffic, and in the list of vehicle types.
        *((name, np.int64) for name in ("number", "kind", "status")),
        # The reference, and the clock in it. `second` counts from take-off and `waited` the waits for the wind.
        ("phases", np.int64, 4),
        ("shelters", np.float64, 2),
        *((name, np.int64) for name in ("duration", "row", "following", "second", "waited", "endurance", "gusts")),
        # The lead point, and its limits. The vehicle is within `margin` of it, which is at least `least_margin`.
        *((name, np.float64) for name in ("x", "y", "vx", "vy", "ax", "ay", "accel", "speed")),
        *((name, np.float64) for name in ("margin", "least_margin", "bound")),
        # The heights that it takes up, now or soon.
        *((name, np.float64) for name in ("low", "high")),
        # The pad whose column it has the use of, or NaN.
        *((name, np.float64) for name in ("pad_x", "pad_y")),
        # The slot of whom it avoids, or last avoided, and for how many more ticks it steers round that one.
        *((name, np.int64) for name in ("target", "wary", "stalled")),
        # `free`: its lead point is off the reference. `fixed`: it cannot give way. `queuing`: its pad is in use.
        *((name, np.bool_) for name in ("on_time", "reserved", "free", "fixed", "queuing", "landing")),
        # For the record: whether it evaded in this second, and whether its leaving the plan is written down.
        *((name, np.bool_) for name in ("evaded", "noted")),
    ],
    align=True,
)


class Sky(NamedTuple):
    crafts: NDArray
    states: NDArray
    points: NDArray
    velocities: NDArray
    winds: NDArray
    flown: NDArray


def empty_sky() -> Sky:
    rows = (np.zeros((0, 1, width)) for width in (3, 2, 4))
    return Sky(np.zeros(0, CRAFT), np.zeros((0, STATE_SIZE)), *rows, np.zeros((0, STEPS_PER_SECOND + 1, 3)))  # type: ignore[call-arg]


def with_room(sky: Sky, slots: int, rows: int) -> Sky:
    if slots <= len(sky.crafts) and rows <= sky.points.shape[1]:
        return sky

    def grown(array: NDArray, *shape: int) -> NDArray:
        sizes = [old if new <= old else math.ceil(1.3 * new) for old, new in zip(array.shape, shape, strict=False)]
        larger = np.zeros((*sizes, *array.shape[len(shape) :]), array.dtype)
        larger[tuple(map(slice, array.shape))] = array
        return larger

    return Sky(
        *(
            grown(array, slots, rows) if name in ("points", "velocities", "winds") else grown(array, slots)
            for name, array in sky._asdict().items()
        )
    )


def set_reference(sky: Sky, slot: int, reference: Reference) -> None:
    rows, craft = len(reference.points), sky.crafts[slot]
    sky.points[slot, :rows], sky.velocities[slot, :rows] = reference.points, reference.velocities
    craft["phases"], craft["shelters"], craft["duration"] = reference.phases, reference.shelters, reference.duration
    craft["row"] = craft["following"] = craft["stalled"] = 0


def put_vehicle(sky: Sky, slot: int, reference: Reference, tracker: Tracker, wind: Wind, winds: NDArray) -> None:
    craft, vehicle = _cleared(sky, slot, READY), tracker.vehicle
    set_reference(sky, slot, reference)
    sky.states[slot, [0, 1, 4]], sky.winds[slot, : len(winds)] = reference.points[0], winds
    craft["x"], craft["y"], craft["gusts"], craft["bound"] = *reference.points[0, :2], len(winds), tracker.bound_m
    craft["endurance"] = min(max(vehicle.endurance_s, len(winds)), 1e9)
    limits = tracker.max_accel_m_s2, tracker.max_speed_m_s, tracker.bound_m + TRACK_TOLERANCE_M
    if vehicle.model == "multirotor" and not wind.blowing_m_s:
        accel, speed = _STILL_AIR_SHARE * vehicle.max_accel_m_s2, _STILL_AIR_SHARE * vehicle.max_speed_m_s
        limits = max(accel, limits[0]), max(speed, limits[1]), min(_STILL_AIR_MARGIN_M, limits[2])
    craft["accel"], craft["speed"], craft["least_margin"] = limits
    craft["margin"] = limits[2]


def put_traffic(sky: Sky, slot: int, traffic: Traffic, rows: slice) -> None:
    """Some seconds of its track. Only its present position and velocity are ever looked at."""
    craft, points = _cleared(sky, slot, FLYING), traffic.points[rows]
    sky.points[slot, : len(points)] = points
    craft["kind"], craft["duration"], craft["margin"], craft["fixed"] = TRAFFIC, len(points) - 1, traffic.radius, True
    craft["reserved"] = traffic.announced


def _cleared(sky: Sky, slot: int, status: int) -> np.void:
    sky.crafts[slot], sky.states[slot] = 0, 0
    craft = sky.crafts[slot]
    craft["status"], craft["on_time"], craft["target"] = status, True, -1
    craft["pad_x"] = craft["pad_y"] = np.nan
    return craft
