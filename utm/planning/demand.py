"""Generated demand: deliveries from depots to where people live."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.errors import InputError
from utm.model import Airspace, Flight, Scenario
from utm.model.geometry import Point
from utm.model.scenario import Flights

_SHORTEST_M = 150.0
# Nobody orders to a spot this close to a closed zone, or to a wall.
_ZONE_GAP_M = 30.0
_WALL_GAP_M = 0.5
_ROUNDS = 200
_REDRAWS = 20


def _order_count(demand: Flights) -> int:
    return demand.count or max(round(demand.per_hour or 0), 1)


def expected_seconds(demand: Flights) -> float:
    """A time by which the last order has all but surely come."""
    count = _order_count(demand)
    return (count + 10 * count**0.5 + 20) * 3600 / (demand.per_hour or count)


def generate_flights(scenario: Scenario, airspace: Airspace, depots: NDArray) -> list[Flight]:
    """The scenario's generated demand, from `depots` in the local frame.

    Orders arrive at random at the given rate. Each is served by a depot in range, more likely a near one.
    """
    demand = scenario.flights
    vehicle = scenario.default_vehicle
    if vehicle is None:
        raise InputError('Generated flights use vehicles.default, which is missing. Name one vehicle type "default".')
    count = _order_count(demand)
    random = np.random.default_rng([scenario.seed, 0])
    departures = np.floor(np.cumsum(random.exponential(3600 / (demand.per_hour or count), count)))
    trips = _trips(airspace, depots, count, demand.range_m, random)

    flights = []
    for number, ((depot, home), departure) in enumerate(zip(trips, departures.tolist(), strict=True), 1):
        name = "F" + str(number).zfill(len(str(count)))
        flights.append(Flight(name, tuple(depot.tolist()), tuple(home.tolist()), departure, vehicle=vehicle))
    return flights


def with_usable_pads(
    flights: list[Flight], scenario: Scenario, airspace: Airspace, depots: NDArray, is_usable: Callable[[Point], bool]
) -> list[Flight]:
    """Generated flights, of which each that goes to a pad that is not usable is drawn again.

    The others stay as they were, so that runs under different policies share as much of their demand as they can.
    """
    unusable = [number for number, flight in enumerate(flights) if not is_usable(flight.destination)]
    random = np.random.default_rng([scenario.seed, 0, 1])
    inside = shapely.box(*airspace.bounds).buffer(-scenario.area.margin_m / 2)
    mended = list(flights)
    for _ in range(_REDRAWS if unusable else 0):
        for depot, home in _trips(airspace, depots, max(len(unusable), 50), scenario.flights.range_m, random):
            origin, destination = tuple(depot.tolist()), tuple(home.tolist())
            if inside.covers(shapely.MultiPoint([origin, destination])) and is_usable(destination):
                number = unusable.pop()
                mended[number] = replace(flights[number], origin=origin, destination=destination)
            if not unusable:
                return mended
    return mended


def _trips(
    airspace: Airspace, depots: NDArray, count: int, range_m: float, random: np.random.Generator
) -> list[tuple[NDArray, NDArray]]:
    """So many pairs of a depot and a home."""
    trips: list[tuple[NDArray, NDArray]] = []
    for _ in range(_ROUNDS):
        for home in _homes(airspace, max(count, 500), random):
            distances = np.hypot(*(depots - home).T)
            in_range = (distances >= _SHORTEST_M) & (distances <= range_m)
            if in_range.any():
                weights = in_range / np.maximum(distances, 1)
                trips.append((random.choice(depots, p=weights / weights.sum()), home))
            if len(trips) == count:
                return trips
    raise InputError(
        f"Hardly anyone lives between {_SHORTEST_M:g} m and flights.range_m = {range_m:g} m from a depot. "
        "Check flights.depots (longitude first), or raise the range."
    )


def _homes(airspace: Airspace, count: int, random: np.random.Generator) -> NDArray:
    """Up to `count` places, drawn by population or, without any, by the volume of the buildings."""
    shapes = airspace.population.shapes
    weights = airspace.population.values
    if not weights.any():
        shapes = airspace.buildings.shapes
        weights = shapely.area(shapes) * airspace.buildings.upper
    if not weights.any():
        raise InputError(
            "Generated demand needs to know where people live. Add a population or buildings layer that covers "
            "the depots, or give a flight list in flights.path."
        )
    chosen = shapes[random.choice(len(shapes), count, p=weights / weights.sum())]
    places = _somewhere_in(chosen, airspace.population_spread_m, random)
    return places[_can_be_served(places, airspace)]


def _somewhere_in(shapes: NDArray, spread_m: float, random: np.random.Generator) -> NDArray:
    """A random place within each polygon, or about `spread_m` from each point."""
    places = shapely.get_coordinates(shapely.point_on_surface(shapes))
    unplaced = shapely.get_dimensions(shapes) == 2
    places[~unplaced] += random.normal(0, spread_m, (np.count_nonzero(~unplaced), 2))
    south_west, north_east = np.hsplit(shapely.bounds(shapes), 2)
    for _ in range(30):
        tries = random.uniform(south_west, north_east)
        hit = unplaced & shapely.contains_xy(shapes, *tries.T)
        places[hit] = tries[hit]
        unplaced &= ~hit
    return places


def _can_be_served(places: NDArray, airspace: Airspace) -> NDArray:
    """Which places are not on water, by a zone that reaches the ground, or against a wall."""

    points = shapely.points(places)
    usable = np.ones(len(places), bool)
    on_water, _ = shapely.STRtree(airspace.water.shapes).query(points, "intersects")
    usable[on_water] = False
    near, zones = airspace.zones.tree.query(points, "dwithin", _ZONE_GAP_M)
    usable[near[airspace.zones.lower[zones] <= 0]] = False
    near, buildings = airspace.buildings.tree.query(points, "dwithin", _WALL_GAP_M)
    usable[near[~shapely.intersects(airspace.buildings.shapes[buildings], points[near])]] = False
    return usable
