"""What a user's own policy sees of the vehicles, and how it commands them."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from utm.errors import InputError
from utm.model import Policy
from utm.model.geometry import XY, Z
from utm.simulation.tactical.state import FLYING, TRAFFIC, TrafficState

# The wanted velocity closes this share of the gap to the route a second, at up to this share of the top speed.
_CLOSING_RATE = 0.2
_CLOSING_SHARE = 0.5


class Neighbour(NamedTuple):
    """Another aircraft: its `position` and `velocity`, and the `distance` to keep from it at about the same height.

    One that `cooperates` is under the safety filter too.
    """

    id: str
    position: NDArray
    velocity: NDArray
    distance: float
    cooperates: bool


class Observation(NamedTuple):
    """What one vehicle knows at the start of a second. Vectors are (east, north, up), in metres and seconds.

    Attributes:
        position, velocity: Those of its lead point, which the vehicle stays near. The height is a true height.
        wanted: The velocity that would take it along its route.
        goal: Where its cruise ends.
        max_speed, max_accel, climb_rate: The limits to which commands are cut.
        neighbours: Every aircraft within `policy.sensing_m`, nearest first.
        interventions: How many of its steps the safety filter has changed so far.
    """

    id: str
    time: int
    position: NDArray
    velocity: NDArray
    wanted: NDArray
    goal: NDArray
    max_speed: float
    max_accel: float
    climb_rate: float
    neighbours: tuple[Neighbour, ...]
    interventions: int


# By a flight's id, the velocity that it is to take: (east, north), (east, north, up), or None for its own choice.
Commands = Mapping[str, ArrayLike | None]
Pilot = Callable[[Observation], ArrayLike | None]


def observe(state: TrafficState, names: Sequence[str], second: int, policy: Policy) -> dict[str, Observation]:
    """The observation of each vehicle that can be commanded, by its id. `names` has the id for each number."""
    slots = np.flatnonzero(state.aircraft["status"] == FLYING)
    flying = state.aircraft[slots]
    on_route = state.points[slots, flying["row"]]
    along_route = state.points[slots, flying["row"] + 1] - on_route
    is_traffic = (flying["kind"] == TRAFFIC)[:, None]
    positions = np.where(is_traffic, on_route, np.column_stack([flying["x"], flying["y"], flying["height"]]))
    velocities = np.where(is_traffic, along_route, np.column_stack([flying["vx"], flying["vy"], flying["climb"]]))
    ids = [names[number] for number in flying["number"].tolist()]
    tree = KDTree(positions[:, XY])

    def neighbours_of(own: int) -> tuple[Neighbour, ...]:
        near = [k for k in tree.query_ball_point(positions[own, XY], policy.sensing_m, return_sorted=True) if k != own]
        order = np.argsort(np.linalg.norm(positions[near] - positions[own], axis=1), kind="stable")
        distances = policy.separation_m + flying["margin"][own] + flying["margin"]
        cooperates = (flying["kind"] != TRAFFIC) & ~flying["heedless"]
        return tuple(
            Neighbour(ids[k], positions[k].copy(), velocities[k].copy(), float(distances[k]), bool(cooperates[k]))
            for k in np.array(near, int)[order].tolist()
        )

    observations = {}
    for k in np.flatnonzero(_takes_commands(flying)).tolist():
        craft = flying[k]
        observations[ids[k]] = Observation(
            id=ids[k],
            time=second,
            position=positions[k].copy(),
            velocity=velocities[k].copy(),
            wanted=_wanted(craft, on_route[k] - positions[k], along_route[k]),
            goal=state.points[slots[k], craft["descent_row"]].copy(),
            max_speed=float(craft["speed"]),
            max_accel=float(craft["accel"]),
            climb_rate=float(craft["climb_rate"]),
            neighbours=neighbours_of(k),
            interventions=int(craft["interventions"]),
        )
    return observations


def set_commands(state: TrafficState, names: Sequence[str], commands: Commands) -> None:
    """Gives vehicles their velocities for the next second, or raises and changes nothing. Each leaves its plan."""
    aircraft = state.aircraft
    slot_of = {names[aircraft["number"][slot]]: slot for slot in np.flatnonzero(_takes_commands(aircraft)).tolist()}
    velocities = {name: _velocity_of(name, command) for name, command in commands.items() if command is not None}
    if unknown := velocities.keys() - slot_of.keys():
        raise InputError(
            f"{min(map(str, unknown))!r} takes no command now. Command only the flights that were just observed."
        )
    for name, velocity in velocities.items():
        craft = aircraft[slot_of[name]]
        craft["commanded_vx"], craft["commanded_vy"], craft["commanded_vz"] = velocity
        craft["is_commanded"] = craft["off_reference"] = True
        craft["on_time"] = craft["reserved"] = False


def _takes_commands(aircraft: NDArray) -> NDArray:
    """Those in cruise. Near its pad a vehicle lands by itself."""
    in_cruise = (aircraft["cruise_row"] <= aircraft["row"]) & (aircraft["row"] < aircraft["descent_row"])
    is_ours = (aircraft["status"] == FLYING) & (aircraft["kind"] != TRAFFIC) & ~aircraft["heedless"]
    return is_ours & (in_cruise | aircraft["off_reference"]) & ~aircraft["landing"] & ~aircraft["queuing"]


def _wanted(craft: np.void, to_route: NDArray, along_route: NDArray) -> NDArray:
    """A route starts from rest, so what is asked for along it is at least a second's acceleration."""
    along = along_route.copy()
    speed = np.hypot(*along[XY])
    if craft["row"] < craft["descent_row"]:
        along[XY] *= max(craft["accel"] / max(speed, 1e-9), 1)
    else:
        along[Z] = 0
    closing = _CLOSING_RATE * to_route
    closing[XY] *= min(1, _CLOSING_SHARE * craft["speed"] / max(np.hypot(*closing[XY]), 1e-9))
    return along + closing


def _velocity_of(name: str, command: ArrayLike) -> NDArray:
    """A command as three numbers. The last is NaN if the height is left to the vehicle."""
    try:
        velocity = np.array(command, float)
    except (TypeError, ValueError):
        velocity = np.empty(0)
    if velocity.shape not in ((2,), (3,)) or not (np.abs(velocity) < 1e9).all():
        raise InputError(
            f"The command for {name!r} is {repr(command)[:80]}. Give a velocity in m/s as (east, north) or "
            "(east, north, up), or None."
        )
    return np.append(velocity, np.nan)[:3]
