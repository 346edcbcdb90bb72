"""The energy that each physical vehicle used, from its track and the known wind."""

import numpy as np

from utm.model import Airspace, Plan, Tracks
from utm.model.geometry import XY, Z
from utm.model.power import power_w


def energy_used(tracks: Tracks, airspace: Airspace, plan: Plan) -> dict[str, float]:
    """In Wh, by the flight's id. The tracks do not show the gusts, so those are left out."""
    vehicles = {each.flight.id: plan.trackers[each.flight.vehicle].vehicle for each in plan.accepted}
    used = {}
    for flight, name in enumerate(tracks.ids):
        if name not in vehicles or not vehicles[name].is_physical:
            continue
        times, points = tracks.times[tracks.rows(flight)], tracks.points[tracks.rows(flight)]
        seconds = np.diff(times)
        velocities = np.diff(points, axis=0) / seconds[:, None]
        airspeeds = np.hypot(*(velocities[:, XY] - airspace.wind_at(times[:-1], points[:-1])).T)
        used[name] = float(power_w(vehicles[name], airspeeds, velocities[:, Z]) @ seconds) / 3600
    return used
