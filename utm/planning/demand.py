"""Generated demand: deliveries from depots to where people live."""

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.errors import InputError
from utm.model import Airspace, Flight, Scenario
from utm.model.scenario import Flights

_SHORTEST_M = 150.0
# Nobody orders to a spot this close to a closed zone, or to a wall.
_ZONE_GAP_M, _WALL_GAP_M = 30.0, 0.5
_ROUNDS = 200


def expected_seconds(demand: Flights) -> float:
    """A time by which the last order has all but surely come."""
    count = demand.count or max(round(demand.per_hour or 0), 1)
    return (count + 10 * count**0.5 + 20) * 3600 / (demand.per_hour or count)


def generate_flights(scenario: Scenario, airspace: Airspace, depots: NDArray) -> list[Flight]:
    """Orders arrive at random at the given rate. Each is served by a depot in range, more likely a near one."""
    demand = scenario.flights
    count = demand.count or max(round(demand.per_hour or 0), 1)
    if scenario.default_vehicle is None:
        raise InputError('Generated flights use vehicles.default, which is missing. Name one vehicle type "default".')
    random = np.random.default_rng([scenario.seed, 0])
    departures = np.floor(np.cumsum(random.exponential(3600 / (demand.per_hour or count), count)))
    trips: list[tuple[NDArray, NDArray]] = []
    for _ in range(_ROUNDS):
        for home in _homes(airspace, max(count, 500), random):
            distances = np.hypot(*(depots - home).T)
            weights = ((distances >= _SHORTEST_M) & (distances <= demand.range_m)) / np.maximum(distances, 1)
            if weights.any() and len(trips) < count:
                trips.append((random.choice(depots, p=weights / weights.sum()), home))
        if len(trips) == count:
            return [
                Flight(
                    f"F{number:0{len(str(count))}}",
                    tuple(depot.tolist()),
                    tuple(home.tolist()),
                    float(departure),
                    vehicle=scenario.default_vehicle,
                )
                for number, ((depot, home), departure) in enumerate(zip(trips, departures, strict=True), 1)
            ]
    raise InputError(
        f"Hardly anyone lives between {_SHORTEST_M:g} m and flights.range_m = {demand.range_m:g} m from a depot. "
        "Check flights.depots (longitude first), or raise the range."
    )


def _homes(airspace: Airspace, count: int, random: np.random.Generator) -> NDArray:
    """Up to `count` places, drawn by population or, without any, by the volume of the buildings."""
    shapes, weights = airspace.population.shapes, airspace.population.values
    if not weights.any():
        shapes = airspace.buildings.shapes
        weights = shapely.area(shapes) * airspace.buildings.upper
    if not weights.any():
        raise InputError(
            "Generated demand needs to know where people live. Add a population or buildings layer that covers "
            "the depots, or give a flight list in flights.path."
        )
    chosen = shapes[random.choice(len(shapes), count, p=weights / weights.sum())]
    places = shapely.get_coordinates(shapely.point_on_surface(chosen))
    areal = shapely.get_dimensions(chosen) == 2
    places[~areal] += random.normal(0, airspace.population_spread_m, (np.count_nonzero(~areal), 2))
    boxes = shapely.bounds(chosen)
    for _ in range(30):
        tries = random.uniform(boxes[:, :2], boxes[:, 2:])
        hit = areal & shapely.contains_xy(chosen, *tries.T)
        places[hit], areal = tries[hit], areal & ~hit

    points, usable = shapely.points(places), np.ones(count, bool)
    usable[shapely.STRtree(airspace.water.shapes).query(points, "intersects")[0]] = False
    near, zones = airspace.zones.tree.query(points, "dwithin", _ZONE_GAP_M)
    usable[near[airspace.zones.lower[zones] <= 0]] = False
    near, buildings = airspace.buildings.tree.query(points, "dwithin", _WALL_GAP_M)
    usable[near[~shapely.intersects(airspace.buildings.shapes[buildings], points[near])]] = False
    return places[usable]
