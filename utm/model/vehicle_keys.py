"""The keys of a vehicle type, and the presets of the physical model. docs/vehicles.md has the sources."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from utm.model.keys import NotNegative, Number, Positive, Table

GRAVITY = 9.81

_ALL_PRESETS = {"navigation_error_m": 3, "height_error_m": 1, "latency_s": 0.1}
# A physical vehicle's values where its table gives none, and where they differ from the defaults of `Vehicle`.
_PRESETS: dict[str, dict[str, float]] = {
    "delivery": {"cruise_speed_m_s": 18, "max_speed_m_s": 28, "max_accel_m_s2": 5, "climb_rate_m_s": 3},
    "matrice100": {
        "cruise_speed_m_s": 12,
        "max_speed_m_s": 22,
        "max_accel_m_s2": 3,
        "climb_rate_m_s": 2.5,
        "mass_kg": 3.71,
        "drag_per_s": 0.1,
        "drag_per_m": 0.0074,
        "max_tilt_deg": 35,
        "tilt_lag_s": 0.2,
        "hover_power_w": 451,
        "battery_wh": 130,
        "size_m": 1,
    },
    "hummingbird": {
        "cruise_speed_m_s": 10,
        "max_speed_m_s": 18,
        "max_accel_m_s2": 5,
        "climb_rate_m_s": 2,
        "mass_kg": 0.5,
        "drag_per_s": 0.45,
        "drag_per_m": 0.015,
        "drag_error": 0.15,
        "max_tilt_deg": 65,
        "thrust_to_weight": 10,
        "tilt_lag_s": 0.1,
        "thrust_lag_s": 0.05,
        "hover_power_w": 60,
        "battery_wh": 23,
        "size_m": 0.55,
        "sound_power_db": 80,
    },
}


class Vehicle(Table):
    """A table `[vehicles.NAME]`: one type's model of motion, and its limits.

    The keys from `preset` on belong to the physical model. Its drag, thrust and power are without the payload.
    The last three, with the masses, say what any model does to the people below.
    """

    model: Literal["multirotor", "dubins", "quadrotor10d", "physical"] = "multirotor"
    cruise_speed_m_s: Annotated[Number, Field(ge=1)] = 15
    max_speed_m_s: Annotated[Number, Field(gt=0, le=150)] = 25
    max_accel_m_s2: Annotated[Number, Field(ge=0.1, le=50)] = 6
    climb_rate_m_s: Annotated[Number, Field(ge=0.1)] = 5
    turn_rate_rad_s: Annotated[Number, Field(ge=0.2, le=3)] = 2
    endurance_s: Positive = 3600
    faults_per_hour: NotNegative = 0
    lost_links_per_hour: NotNegative = 0
    fly_aways_per_hour: NotNegative = 0
    falls_per_hour: NotNegative = 0
    disobeys_per_hour: NotNegative = 0
    planning_share: Annotated[Number, Field(ge=0.05, le=0.95)] = 0.25

    preset: Literal["delivery", "matrice100", "hummingbird"] | None = None
    navigation_error_m: Annotated[Number, Field(ge=0, le=100)] = 0
    height_error_m: Annotated[Number, Field(ge=0, le=50)] = 0
    latency_s: Annotated[Number, Field(ge=0, le=2)] = 0
    mass_kg: Annotated[Number, Field(ge=0.01, le=5000)] = 10
    payload_kg: Annotated[Number, Field(ge=0, le=5000)] = 0
    drag_per_s: Annotated[Number, Field(ge=0, le=2)] = 0.05
    drag_per_m: Annotated[Number, Field(ge=0, le=0.2)] = 0.0036
    drag_error: Annotated[Number, Field(ge=0, le=1)] = 0.1
    max_tilt_deg: Annotated[Number, Field(ge=5, le=75)] = 50
    thrust_to_weight: Annotated[Number, Field(gt=1, le=20)] = 2
    tilt_lag_s: Annotated[Number, Field(ge=0.05, le=2)] = 0.3
    thrust_lag_s: Annotated[Number, Field(ge=0.02, le=1)] = 0.1
    hover_power_w: Positive = 1400
    battery_wh: Positive = 1100
    battery_reserve: Annotated[Number, Field(ge=0, lt=1)] = 0.2

    size_m: Annotated[Number, Field(ge=0.05, le=100)] = 1.5
    fall_drag_m2: Annotated[Number, Field(gt=0, le=1000)] | None = None
    sound_power_db: Annotated[Number, Field(ge=40, le=140)] = 90

    @property
    def is_physical(self) -> bool:
        """Whether wind acts on it through drag. The other models are ideal points that any wind carries along."""
        return self.model == "physical"

    @property
    def loading(self) -> float:
        """Its mass with the payload, over that without."""
        return 1 + self.payload_kg / self.mass_kg

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or keys.get("model", "physical" if keys.get("preset") else None) != "physical":
            return keys
        preset = keys.get("preset") or "delivery"
        values = _ALL_PRESETS | _PRESETS.get(str(preset), {})
        top_speed = keys.get("max_speed_m_s")
        if isinstance(top_speed, int | float) and 1 <= top_speed < values.get("cruise_speed_m_s", 0):
            values["cruise_speed_m_s"] = top_speed
        return values | keys | {"model": "physical", "preset": preset}

    @model_validator(mode="after")
    def _can_cruise(self) -> Self:
        if self.cruise_speed_m_s > self.max_speed_m_s:
            raise ValueError(f"cruise_speed_m_s is above max_speed_m_s ({self.max_speed_m_s:g}); lower it")
        return self
