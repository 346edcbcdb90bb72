"""Placing, merging and updating highways."""

import geopandas as gpd
import networkx as nx
import numpy as np
import pytest
import shapely
import skfmm
from cities import Run, city, trip

import utm
from utm.demos import bay_highways
from utm.highways import Network, avoiding
from utm.highways.trunks import merged, waypoints
from utm.model import Closure, CostMap
from utm.routing import Obstacles
from utm.routing.rasters import grid_of

FLAT = CostMap((-2000, -2000), 20, np.ones((201, 201)))


@pytest.fixture(scope="module")
def bay():
    return bay_highways.place()


def as_shape(lines):
    return shapely.multilinestrings([shapely.linestrings(line) for line in lines])


def test_path_costs_along_the_network_are_within_2_percent_of_scikit_fmm(bay):
    grid, cost = grid_of(bay.cost_map), bay.cost_map
    start = np.linalg.norm(grid.states - bay.concord, axis=-1) - cost.cell
    theirs = skfmm.travel_time(start, 1 / cost.values, dx=cost.cell) + cost.cell * grid.interpolate(
        cost.values, bay.concord
    )
    assert bay.path_costs() == pytest.approx(
        {name: grid.interpolate(theirs, at) for name, at in bay.cities.items()}, rel=0.02
    )


def test_the_bay_network_is_a_tree_over_water_clear_of_airports(bay):
    network, graph = as_shape(bay.lines), Network(bay.lines, bay.cost_map, 1, 0).graph
    assert nx.is_strongly_connected(graph) and nx.is_tree(graph.to_undirected())
    assert network.intersection(shapely.union_all(bay.airspace.water.shapes)).length > 0.8 * network.length
    assert not shapely.intersects(bay.airspace.airports.shapes, network).any()


def test_an_update_changes_only_the_blocked_lines_and_keeps_all_cities_joined(bay):
    airspace, lines = bay_highways.with_zone(bay)
    zone = airspace.zones.shapes[0]
    assert as_shape(bay.lines).intersects(zone) and not as_shape(lines).intersects(zone)
    untouched = [line for line in bay.lines if not shapely.linestrings(line).dwithin(zone, 110)]
    assert all(any(line is other for other in lines) for line in untouched)
    network = Network(lines, bay.cost_map, 1, 0)
    assert all(network.centre_line(bay.concord, at)[-1].tolist() == list(at) for at in bay.cities.values())


def test_a_blocked_junction_is_bypassed():
    spokes = [np.array([(0, 0), end], float) for end in ((1500, 0), (-1500, 0), (0, 1500))]
    level = Obstacles(city(zones=[(shapely.Point(0, 0).buffer(200), np.inf)]), 20, 0).at(100)
    lines = avoiding(spokes, FLAT, level)
    assert all(map(level.misses, lines)) and nx.is_strongly_connected(Network(lines, FLAT, 1, 0).graph)
    assert as_shape(lines).distance(shapely.points([spoke[1] for spoke in spokes])).max() == 0


def test_straightening_and_merging_never_cut_into_an_obstacle():
    angles = np.radians(np.linspace(-6, 6, 25))
    arc = 9000 * np.column_stack([np.sin(angles), np.cos(angles) - 1])
    open_sky, tower = (
        Obstacles(city(buildings), 5, 5).at(60) for buildings in ([], [(shapely.box(-9, -60, 9, -30), 99)])
    )
    assert len(waypoints(arc, open_sky, FLAT)) == 2
    assert 2 < len(waypoints(arc, tower, FLAT)) < 6 and tower.misses(waypoints(arc, tower, FLAT))

    pair = [np.array([(-1500, y), (1500 - y, y)], float) for y in (0, 60)]
    wall = Obstacles(city([(shapely.box(-1600, 29, 1600, 31), 99)]), 5, 5).at(60)
    assert as_shape(merged(pair, open_sky, 80)).length < 3300
    assert all(map(wall.misses, merged(pair, wall, 80)))


def test_flights_take_the_updated_highway_when_a_zone_opens():
    flights = [trip(str(k), (-1500, 0), (1500, 0), 200 * k) for k in range(3)]
    run = Run(flights, routing="highways", events=[Closure("fire", shapely.Point(0, 0).buffer(200), 20, 60)])
    run.assert_safe()
    assert [each.history for each in run.plan.outcomes] == ["diverted", "replanned", "replanned"]
    assert run["1"].highway and run["2"].highway


def test_users_lines_are_joined_and_flown(starter, tmp_path):
    lines = [[(24.92, 60.166), (24.96, 60.166)], [(24.95, 60.16603), (24.95, 60.18)]]  # the second starts 3 m short
    gpd.GeoDataFrame(geometry=[shapely.LineString(line) for line in lines], crs=4326).to_file(
        starter.parent / "own.gpkg"
    )
    overrides = {"highways.path": "own.gpkg", "policy.routing": "highways", "highways.off_network_factor": 5}
    network = utm.place_network(starter, tmp_path / "net", overrides=overrides)
    assert len(network) == 3 and len(gpd.read_file(tmp_path / "net/highways.gpkg")) == 3
    assert (tmp_path / "net/highways.png").stat().st_size > 10_000
    east = utm.run(starter, overrides=overrides).flights.set_index("id").geometry["east"]
    assert east.intersection(network.union_all().buffer(50)).length > 1500
    with pytest.raises(utm.InputError, match="must be a line"):
        utm.place_network(starter, overrides={"highways.path": "zones.geojson"})


def test_a_single_line_is_a_network(starter):
    line = shapely.LineString([(24.92, 60.166), (24.96, 60.166)])
    gpd.GeoDataFrame(geometry=[line], crs=4326).to_file(starter.parent / "own.geojson")
    network = utm.place_network(starter, overrides={"highways.path": "own.geojson"})
    assert network.length_m.tolist() == pytest.approx([2220], abs=3)
