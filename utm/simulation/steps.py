"""What one control step of any vehicle model is given."""

from typing import NamedTuple

from utm.model import Tracker


class Airframe(NamedTuple):
    """A vehicle's own limits, and its tracking bound. An ideal one `holds_height` exactly."""

    max_speed: float
    max_accel: float
    climb_rate: float
    bound: float
    holds_height: bool


class Lead(NamedTuple):
    """The point on the map that a vehicle tracks: its position, velocity and acceleration."""

    x: float
    y: float
    vx: float
    vy: float
    ax: float
    ay: float


class Height(NamedTuple):
    """The height that it tracks, that height's rate of `climb`, and the height of the pad under it, if any."""

    z: float
    climb: float
    pad: float


class Adversary(NamedTuple):
    """Whether the gusts and the errors of the fixes are the worst for the vehicle, and how strong those gusts are."""

    plays: bool
    gust: float


class Air(NamedTuple):
    """All that acts on a vehicle from outside, as it would in the open.

    Attributes:
        known_x, known_y: The known wind.
        gust_x, gust_y, updraft: The rest of the wind, unless the adversary plays.
        fix_x, fix_y, fix_z: Likewise the error of its fix, in shares of the largest.
        exposure: The share of all this that reaches it. In the shelter over a pad, none does.
    """

    known_x: float
    known_y: float
    gust_x: float
    gust_y: float
    updraft: float
    fix_x: float
    fix_y: float
    fix_z: float
    adversary: Adversary
    exposure: float


def airframe_of(tracker: Tracker) -> Airframe:
    """A tracker's limits, as compiled code takes them."""
    return Airframe(
        max_speed=float(tracker.vehicle.max_speed_m_s),
        max_accel=float(tracker.vehicle.max_accel_m_s2),
        climb_rate=float(tracker.vehicle.climb_rate_m_s),
        bound=float(tracker.bound_m),
        holds_height=not tracker.vehicle.is_physical,
    )
