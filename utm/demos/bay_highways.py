"""Air highways from Concord to nine cities, after Chen, Hu, Fisac, Akametalu, Mackin and Tomlin.

The paper names neither its cities nor its map's source, so these are ours. The costs are its categories.
"""

import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.demos.progress import stage
from utm.formats.scenarios.bundled import SCENARIOS
from utm.formats.scenarios.scenario_file import load_scenario
from utm.highways import Network, avoiding, connect
from utm.model import Airspace, Closure, CostMap, Scenario
from utm.model.geometry import Point
from utm.report.network import draw_network
from utm.routing import Obstacles, build_cost_map
from utm.routing.rasters import cost_along
from utm.runs.inputs import read_inputs
from utm.runs.result import highway_frame

_MARGIN_M = 100.0
_ZONE_RADIUS_M = 2500.0


@dataclass(frozen=True, eq=False)
class Bay:
    """The Bay Area's map, with the `lines` of the highways from Concord to the other cities."""

    scenario: Scenario
    airspace: Airspace
    cost_map: CostMap
    concord: Point
    cities: dict[str, Point]
    lines: tuple[NDArray, ...] = field(repr=False)

    def path_costs(self) -> dict[str, float]:
        """The cost from Concord to each city along the finished network, after thinning and merging."""
        network = Network(self.lines, self.cost_map, 1, 0)
        return {
            name: cost_along(self.cost_map, network.centre_line(self.concord, city))
            for name, city in self.cities.items()
        }


def place() -> Bay:
    """Reads the bundled Bay Area, and places its highways."""
    scenario, _ = load_scenario(SCENARIOS / "bay-area.toml")
    inputs = read_inputs(scenario, lambda message: None)
    airspace, flights = inputs.airspace, inputs.flights
    cost_map = build_cost_map(airspace, scenario)
    level = Obstacles(airspace, _MARGIN_M, 0).at(100)
    lines = connect([(flight.origin, flight.destination) for flight in flights], cost_map, level)
    return Bay(scenario, airspace, cost_map, flights[0].origin, {each.id: each.destination for each in flights}, lines)


def with_zone(bay: Bay) -> tuple[Airspace, tuple[NDArray, ...]]:
    """The map and the highways after a zone has opened on the middle of the longest trunk."""
    lines = highway_frame(bay.lines, bay.airspace.crs).query("kind == 'trunk'")
    centre = shapely.line_interpolate_point(lines.geometry[lines.length_m.idxmax()], 0.5, normalized=True)
    airspace = replace(
        bay.airspace, zones=bay.airspace.zones.plus([Closure("zone", centre.buffer(_ZONE_RADIUS_M), 0, 0)])
    )
    return airspace, avoiding(bay.lines, bay.cost_map, Obstacles(airspace, _MARGIN_M, 0).at(100))


def run(folder: Path, backend: str) -> dict[str, Any]:
    """Places the network, updates it for a new zone, and draws both."""
    stage("Placing the network")
    bay = place()
    began = time.perf_counter()
    closed, updated = with_zone(bay)
    seconds = time.perf_counter() - began
    stage("Drawing")
    places = {"Concord": bay.concord, **bay.cities}
    for name, airspace, lines, before in ("", bay.airspace, bay.lines, ()), ("-updated", closed, updated, bay.lines):
        kinds = list(highway_frame(lines, airspace.crs, [bay.concord]).kind)
        figure = draw_network(bay.scenario, airspace, bay.cost_map, lines, kinds, places, before)
        figure.savefig(folder / f"bay-highways{name}.png")
    network = shapely.multilinestrings([shapely.linestrings(line) for line in bay.lines])

    def share_over(shapes: NDArray) -> float:
        return network.intersection(shapely.union_all(shapes)).length / network.length

    return {
        "path_costs": {name: round(cost) for name, cost in bay.path_costs().items()},
        "length_km": round(network.length / 1000),
        "share_over_water": round(share_over(bay.airspace.water.shapes), 2),
        "share_over_airports": round(share_over(bay.airspace.airports.shapes), 3),
        "update_s": round(seconds, 2),
        "lines_changed": sum(not any(np.array_equal(old, new) for new in updated) for old in bay.lines),
    }
