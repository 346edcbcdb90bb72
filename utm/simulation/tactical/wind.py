"""The known wind on each vehicle, wherever and whenever avoidance has taken it."""

import numpy as np

from utm.model import Airspace
from utm.model.geometry import X, Y
from utm.simulation.tactical.state import FLYING, TRAFFIC, TrafficState


def set_known_wind(state: TrafficState, airspace: Airspace, second: int) -> None:
    """Sets it for the second that begins, from where each lead point is to where that is heading."""
    aircraft = state.aircraft
    slots = np.flatnonzero((aircraft["status"] == FLYING) & (aircraft["kind"] != TRAFFIC))
    flying = aircraft[slots]
    here = state.points[slots, flying["row"]]
    there = state.points[slots, flying["next_row"]]
    off = flying["off_reference"]
    here[off] = np.column_stack([flying["x"], flying["y"], flying["height"]])[off]
    there[off] = np.column_stack([flying["x"] + flying["vx"], flying["y"] + flying["vy"], flying["height"]])[off]

    now = airspace.wind_at(second, here)
    change = airspace.wind_at(second + 1, there) - now
    aircraft["known_x"][slots], aircraft["known_y"][slots] = now[:, X], now[:, Y]
    aircraft["known_change_x"][slots], aircraft["known_change_y"][slots] = change[:, X], change[:, Y]
