"""The scenario's keys, their defaults and their limits. docs/scenarios.md explains each."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, Field, field_validator, model_validator

from utm.model.deliveries import EMPTY, FleetKeys
from utm.model.event_keys import EventTable
from utm.model.impact_keys import Noise, Risk
from utm.model.interception_keys import InterceptionKeys
from utm.model.keys import NotNegative, Number, Positive, Second, Table
from utm.model.layer_keys import Coordinates, Layer, ZoneKind
from utm.model.terrain import Band
from utm.model.vehicle_keys import Vehicle
from utm.model.wind_keys import Wind

MOST_FLIGHTS = 1_000_000
# The limit for drones in the EU's open category, and just under that of the US.
_USUAL_MAX_HEIGHT_M = 120.0
_Altitude = Annotated[Number, Field(ge=5, le=5000)]
# The names and list positions that lead to a key, such as ("layers", 0, "path").
KeyPath = tuple[str | int, ...]


class Flights(Table):
    """The table `[flights]`: a flight list to read, or else demand to generate."""

    path: Path | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    day_first: bool | None = None
    pads: Path | None = None
    pads_name: str | None = None
    pads_layer: str | None = None
    pads_crs: str | None = None
    count: Annotated[int, Field(gt=0, le=MOST_FLIGHTS)] | None = None
    per_hour: Annotated[Number, Field(gt=0, le=MOST_FLIGHTS)] | None = None
    depots: Path | tuple[tuple[Number, Number], ...] | None = None
    depots_crs: str | None = None
    range_m: Annotated[Number, Field(ge=200, le=100_000)] = 6000
    pads_columns: Coordinates = Field(default_factory=dict)
    depots_columns: Coordinates = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        generated = self.count is not None or self.per_hour is not None
        if generated == (self.path is not None):
            raise ValueError("give either path (a flight list), or count and per_hour (generated demand)")
        if generated and not self.depots:
            raise ValueError("generated demand needs depots: a file of points, or a list of [longitude, latitude]")
        return self


class Policy(Table):
    """The table `[policy]`: the rules of the airspace."""

    routing: Literal["highways", "free", "direct"] = "free"
    reservations: bool = True
    ordering: Literal["priority", "first_come", "fair"] = "priority"
    timing: Literal["earliest_arrival", "latest_departure"] = "earliest_arrival"
    platoons: bool = False
    avoidance: Literal["mip", "pairwise", "custom", "none"] = "none"
    safety_filter: bool = True
    code: Path | None = None
    function: Annotated[str, Field(pattern=r"^[^\W\d]\w*$")] = "avoid"
    sensing_m: Annotated[Number, Field(gt=0, le=100_000)] = 500
    lost_link: Literal["finish", "land"] = "finish"
    lost_link_hold_s: Annotated[Second, Field(ge=0, le=3600)] = 30
    separation_m: Annotated[Number, Field(gt=0, le=5000)] = 30
    vertical_separation_m: Annotated[Number, Field(ge=0.1)] = 8
    altitudes_m: Annotated[tuple[_Altitude, ...], Field(min_length=1)] = (60, 80, 100, 120)
    min_height_m: Annotated[Number, Field(ge=0, le=5000)] | None = None
    max_height_m: _Altitude | None = None
    clearance_m: Annotated[Number, Field(ge=0, le=400)] = 10
    platoon_separation_m: Annotated[Number, Field(gt=0, le=5000)] | None = None
    platoon_wait_s: Annotated[Number, Field(ge=0, le=3600)] = 60
    intruder_s: Annotated[Second, Field(ge=0, le=30)] = 0
    enter_zones: tuple[ZoneKind, ...] = ("no_restriction", "class_g")
    max_delay_s: Annotated[Number, Field(ge=0, le=86_400)] = 900

    @property
    def member_separation_m(self) -> float:
        """The horizontal separation between members of one platoon."""
        return self.platoon_separation_m or self.separation_m

    @property
    def forms_platoons(self) -> bool:
        """Whether platoons are asked for, and have the highways and reservations that they need."""
        return self.platoons and self.reservations and self.routing == "highways"

    def band(self, has_terrain: bool) -> Band | None:
        """The heights that a cruise stays between. Over flat ground there is no band unless one is asked for."""
        if not has_terrain and self.min_height_m is None and self.max_height_m is None:
            return None
        highest = self.max_height_m or max(*self.altitudes_m, _USUAL_MAX_HEIGHT_M)
        lowest = min(*self.altitudes_m, highest) / 2 if self.min_height_m is None else self.min_height_m
        return Band(float(lowest), float(highest))

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        band = self.band(has_terrain=False)
        if band and band.lowest >= band.highest:
            raise ValueError(f"min_height_m is not below max_height_m ({band.highest:g}); lower it, or raise that")
        return self

    @field_validator("altitudes_m", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, int | float) else value

    @field_validator("altitudes_m")
    @classmethod
    def _ascending(cls, value: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(value)))


class Cost(Table):
    """The table `[cost]`: the cost per metre flown. The defaults are the published categories, at their factor of 4."""

    water: Positive = 0.0625
    land: Positive = 0.25
    city: Positive = 1
    airport: Positive = 4
    climb: NotNegative = 0.5
    city_people_per_km2: Positive = 5000
    categories: bool = False
    risk: NotNegative = 0
    noise: NotNegative = 0
    quiet: NotNegative = 4

    @model_validator(mode="after")
    def _people_cost(self) -> Self:
        if self.city < self.land:
            raise ValueError("city is below land, which would draw flights towards people; raise it")
        return self


class Highways(Table):
    """The table `[highways]`: a file of lines to use, or how to place them."""

    path: Path | None = None
    layer: str | None = None
    crs: str | None = None
    hubs: Annotated[int, Field(ge=2, le=100)] = 16
    off_network_factor: Annotated[Number, Field(ge=1)] = 2
    columns: Coordinates = Field(default_factory=dict)


class Area(Table):
    """The table `[area]`: how far beyond the pads the map reaches, and the cell of the cost map."""

    margin_m: Annotated[Number, Field(ge=100, le=100_000)] = 1500
    cell_m: Annotated[Number, Field(ge=1)] | None = None


class Scenario(Table):
    """A whole scenario file: the map, the flights, the vehicles, the rules and what happens."""

    name: str = "Scenario"
    seed: Annotated[int, Field(ge=0)] = 0
    start_time: AwareDatetime | None = None
    ground_elevation_m: Annotated[Number, Field(ge=-500, le=9000)] | None = None
    geoid_offset_m: Annotated[Number, Field(ge=-110, le=90)] | None = None
    layers: tuple[Layer, ...] = ()
    flights: Flights
    vehicles: dict[str, Vehicle] = Field(default_factory=dict)
    policy: Policy = Policy()
    wind: Wind = Wind()
    cost: Cost = Cost()
    highways: Highways = Highways()
    area: Area = Area()
    events: tuple[EventTable, ...] = ()
    interception: InterceptionKeys | None = None
    fleet: FleetKeys | None = None
    risk: Risk = Risk()
    noise: Noise = Noise()

    @field_validator("vehicles")
    @classmethod
    def _never_empty(cls, value: dict[str, Vehicle]) -> dict[str, Vehicle]:
        return value or {"default": Vehicle()}

    def paths(self) -> dict[KeyPath, Path]:
        """Every input file, by the way to its key."""
        single = "flights", "highways", "interception", "wind", "policy"
        tables: dict[KeyPath, Any] = {(name,): getattr(self, name) for name in single}
        for name in "layers", "events":
            tables |= {(name, number): table for number, table in enumerate(getattr(self, name))}

        found: dict[KeyPath, Path] = {}
        for way, table in tables.items():
            if table is not None:
                found |= {(*way, key): value for key, value in table if isinstance(value, Path)}
        return found

    @property
    def default_vehicle(self) -> str | None:
        """The type of a flight that names none: the one called "default", or the only one."""
        if "default" in self.vehicles:
            return "default"
        given = [name for name in self.vehicles if not (self.fleet and name.endswith(EMPTY))]
        return given[0] if len(given) == 1 else None

    @property
    def longest_after_order_s(self) -> float:
        """By how much later than it was asked for a flight may be requested: as the flight home of a late delivery."""
        if not self.fleet:
            return 0.0
        one_leg = self.policy.max_delay_s + max(each.endurance_s for each in self.vehicles.values())
        return self.fleet.max_wait_s + one_leg + self.fleet.drop_s + self.policy.max_delay_s
