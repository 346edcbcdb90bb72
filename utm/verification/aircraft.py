"""A vehicle type as one of RotorPy's quadrotors, with the inner loops that turn a thrust into rotor speeds."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rotorpy.vehicles.hummingbird_params import quad_params as hummingbird
from rotorpy.vehicles.multirotor import Multirotor

from utm.control.physical.autopilot import DT, Autopilot, Vector, drag
from utm.model import Vehicle
from utm.model.geometry import Z
from utm.model.vehicle_keys import GRAVITY

_AIRFRAME_KEYS = ("mass_kg", "payload_kg", "drag_per_s", "drag_per_m", "thrust_to_weight", "tilt_lag_s", "thrust_lag_s")
# RotorPy's attitude loop is run often enough for its damping to take at most this share of a rate in a step.
_MOST_DAMPING = 0.8
# The collective thrust is trimmed by the accelerometer over about this many of its lags, and no quicker than this.
_TRIM_LAGS = 3
_QUICKEST_TRIM_S = 0.2
_UP = np.array([0.0, 0.0, 1.0])


def is_rotorpys_own(vehicle: Vehicle) -> bool:
    """Whether it is the Hummingbird, which RotorPy has its own parameters for."""
    preset = Vehicle(preset="hummingbird")
    return all(getattr(vehicle, key) == getattr(preset, key) for key in _AIRFRAME_KEYS)


def parameters(vehicle: Vehicle) -> dict[str, Any]:
    """RotorPy's parameters for a vehicle. Any but its own is a Hummingbird that is scaled to the vehicle's keys.

    So it keeps what our model lacks: a drag that differs along the rotors' axis, and lift from forward flight.
    """
    if is_rotorpys_own(vehicle):
        return dict(hummingbird)
    mass = vehicle.mass_kg + vehicle.payload_kg
    heavier = mass / hummingbird["mass"]
    longer = heavier ** (1 / 3)
    hover_speed = math.sqrt(hummingbird["mass"] * GRAVITY / (4 * hummingbird["k_eta"]))
    rotor_drag = vehicle.drag_per_s * vehicle.mass_kg / (4 * hover_speed * hummingbird["k_d"])
    body_drag = vehicle.drag_per_m * vehicle.mass_kg / hummingbird["c_Dx"]
    factors = {
        **dict.fromkeys(["mass", "k_eta"], heavier),
        **dict.fromkeys(["Ixx", "Iyy", "Izz"], heavier * longer**2),
        **dict.fromkeys(["k_d", "k_z", "k_h"], rotor_drag),
        **dict.fromkeys(["c_Dx", "c_Dy", "c_Dz"], body_drag),
        "k_m": heavier * longer,
        "rotor_radius": longer,
    }
    # A critically damped attitude with this frequency is late by the lag of the tilt.
    frequency = 2 / vehicle.tilt_lag_s
    return {
        **hummingbird,
        **{key: factor * hummingbird[key] for key, factor in factors.items()},
        "rotor_pos": {name: longer * place for name, place in hummingbird["rotor_pos"].items()},
        "rotor_speed_max": hover_speed * math.sqrt(vehicle.thrust_to_weight / vehicle.loading),
        "tau_m": min(vehicle.thrust_lag_s, vehicle.tilt_lag_s / 3),
        "kp_att": frequency**2,
        "kd_att": 2 * frequency,
    }


class Aircraft:
    """A vehicle in RotorPy, which starts in a hover at a position.

    RotorPy's own loop holds the attitude. As in most flight controllers, an accelerometer trims the collective thrust,
    so that the force along the rotors' axis is the one that was meant.
    """

    def __init__(self, vehicle: Vehicle, law: Autopilot, position: NDArray) -> None:
        given = parameters(vehicle)
        self._law = law
        self._substeps = math.ceil(given["kd_att"] * DT / _MOST_DAMPING)
        self._trim_s = max(_TRIM_LAGS * vehicle.thrust_lag_s, _QUICKEST_TRIM_S)
        self._trim = 0.0
        self._meant = GRAVITY * _UP
        self._state = {
            "x": np.array(position, float),
            "v": np.zeros(3),
            "q": np.array([0.0, 0.0, 0.0, 1.0]),
            "w": np.zeros(3),
            "wind": np.zeros(3),
            "rotor_speeds": np.full(4, math.sqrt(given["mass"] * GRAVITY / (4 * given["k_eta"]))),
        }
        integrator = {"method": "RK23", "first_step": min(DT / self._substeps, 2 * given["tau_m"])}
        self._model = Multirotor(given, self._state, control_abstraction="cmd_acc", integrator_kwargs=integrator)

    @property
    def position(self) -> NDArray:
        """Where it is."""
        return self._state["x"]

    @property
    def velocity(self) -> NDArray:
        """Its velocity over the ground."""
        return self._state["v"]

    def step(self, thrust: Vector, wind: Vector, known_wind: NDArray) -> None:
        """Flies one control step under a command of thrust, per kilogram."""
        commanded = np.array(thrust)
        trimmed = commanded * max(1 + self._trim / np.linalg.norm(commanded), 0.05)
        before = self.velocity.copy()
        for _ in range(self._substeps):
            self._state["wind"] = np.array(wind)
            self._state = self._model.step(self._state, {"cmd_acc": trimmed}, DT / self._substeps)
        self._update_trim(commanded, before, known_wind)

    def _update_trim(self, commanded: NDArray, velocity_before: NDArray, known_wind: NDArray) -> None:
        horizontal, vertical = self._law.horizontal.lag, self._law.vertical.lag
        lacking = self._meant - commanded
        meant = commanded + lacking * [horizontal.on_average, horizontal.on_average, vertical.on_average]
        self._meant = commanded + lacking * [horizontal.at_end, horizontal.at_end, vertical.at_end]

        expected = meant - drag(self._law.body, Vector(*(velocity_before - known_wind)))
        measured = (self.velocity - velocity_before) / DT + GRAVITY * _UP
        self._trim += float((expected - measured) @ self._rotor_axis) * DT / self._trim_s
        self._trim = min(max(self._trim, -commanded[Z]), GRAVITY)

    @property
    def _rotor_axis(self) -> NDArray:
        x, y, z, w = self._state["q"]
        return np.array([2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)])
