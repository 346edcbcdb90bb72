"""What a vehicle does after a failure that takes it out of control, and what the others must allow for."""

import math

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import TRACK_TOLERANCE_M, Airspace, Mode, Traffic, Vehicle
from utm.model.geometry import XY, X, Y, Z
from utm.model.vehicle_keys import GRAVITY
from utm.simulation.recorder import SAMPLE

# Others keep clear of all that a failed vehicle can reach in this long, beyond where its velocity would take it.
_REACH_S = 2.0
# Straight lines between samples this far apart keep to a parabola within the tracks' tolerance.
_FALL_STEP_S = 0.25
_LONGEST_FALL_S = 60


def reach_of(vehicle: Vehicle) -> tuple[float, float]:
    """The radius and the half-height of a vehicle's forward reachable set, about the point that coasts.

    With any acceleration up to `a`, the set after the time `T` is exactly the disc of radius `a T^2 / 2`.
    """
    accel = GRAVITY * math.tan(math.radians(vehicle.max_tilt_deg)) if vehicle.is_physical else vehicle.max_accel_m_s2
    return accel * _REACH_S**2 / 2, vehicle.climb_rate_m_s * _REACH_S


def stop_obeying(craft: np.void, failure: str, vehicle: Vehicle) -> None:
    """Makes an aircraft keep to its route whatever is there. With a lost link, it is known to do just that."""
    craft["heedless"] = True
    craft["offset"] = 0
    if failure == "disobey":
        radius, half_height = reach_of(vehicle)
        craft["reserved"] = False
        craft["least_margin"] += radius
        craft["vertical_radius"] += half_height


def stray(
    failure: str, second: int, position: NDArray, velocity: NDArray, vehicle: Vehicle, airspace: Airspace
) -> NDArray:
    """The samples of a fall or a fly-away from a second on. They end at the ground or a building, if they meet one."""
    if failure == "fall":
        times = np.arange(0, _LONGEST_FALL_S, _FALL_STEP_S)
        points = position + np.outer(times, velocity) - np.outer(times**2, [0, 0, GRAVITY / 2])
    else:
        times, points = _fly_away(position, velocity, vehicle, airspace)
    times, points = _until_impact(times, points, airspace)
    samples = np.zeros(len(times), SAMPLE)
    samples["t"] = second + times
    samples["x"], samples["y"], samples["z"] = points.T
    samples["mode"] = Mode.FAULTY
    return samples


def as_traffic(name: str, samples: NDArray, vehicle: Vehicle) -> Traffic:
    """A straying vehicle as the others see it: as large as what it can reach."""
    seconds = np.arange(samples["t"][0], samples["t"][-1] + 1)
    points = np.column_stack([np.interp(seconds, samples["t"], samples[axis]) for axis in "xyz"])
    radius, half_height = reach_of(vehicle)
    return Traffic(name, seconds[0], int(seconds[0]), points, radius, announced=False, vertical_radius=half_height)


def _fly_away(position: NDArray, velocity: NDArray, vehicle: Vehicle, airspace: Airspace) -> tuple[NDArray, NDArray]:
    """It speeds up to its top speed, level and straight on, until it is off the map. From a hover it goes east."""
    speed = float(np.hypot(*velocity[XY]))
    heading = velocity[XY] / speed if speed > TRACK_TOLERANCE_M else np.array([1.0, 0.0])
    times = np.arange(math.ceil(vehicle.endurance_s) + 1.0)
    speeds = np.minimum(speed + vehicle.max_accel_m_s2 * times, max(vehicle.max_speed_m_s, speed))
    distances = np.append(0, np.cumsum((speeds[1:] + speeds[:-1]) / 2))
    points = position + np.outer(distances, [*heading, 0])
    on_the_map = shapely.intersects_xy(shapely.box(*airspace.bounds), points[:, X], points[:, Y])
    rows = max(int(np.append(on_the_map, False).argmin()) + 1, 2)
    return times[:rows], points[:rows]


def _until_impact(times: NDArray, points: NDArray, airspace: Airspace) -> tuple[NDArray, NDArray]:
    """A motion up to its first sample that is under the ground or in a building. One under the ground is put on it."""
    ground = airspace.ground_at(points)
    ground = np.where(np.isnan(ground), np.nanmin(ground, initial=points[0, Z] - 1), ground)
    has_hit = points[:, Z] <= ground
    buildings = airspace.buildings
    rows, over = buildings.tree.query(shapely.points(points[:, XY]), "intersects")
    has_hit[rows[points[rows, Z] < buildings.tops(ground[rows], over)]] = True
    has_hit[0] = False
    if not has_hit.any():
        return times, points
    last = int(has_hit.argmax())
    points[last, Z] = max(points[last, Z], ground[last])
    return times[: last + 1], points[: last + 1]
