"""Risk, noise and near misses of made-up tracks against closed forms, and of whole runs."""

import json
import math
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from cities import Run, city, tracks_of, trip
from samples import HEADER, PADS, RING, collection

import utm
from utm.impact import measure_impact
from utm.impact.near_misses import near_misses
from utm.model import Features, FlightPlan, Margin, Scenario, Traffic, WindField, sora

# Its critical area is 6.12 m².
SMALL = {"size_m": 1, "mass_kg": 3, "max_speed_m_s": 25}
EVERYWHERE = shapely.box(-4000, -4000, 4000, 4000)


def people(*areas):
    """Each is a shape and its people per km²."""
    shapes = np.array([shape for shape, _ in areas], object)
    return Features(shapes, np.array([shape.area / 1e6 * density for shape, density in areas]))


def impact_of(airspace, flights, **tables):
    """The impact of tracks that were flown just as they were planned."""
    tracks = tracks_of(**flights)
    scenario = Scenario(
        flights={"path": "unused"}, **{"vehicles": {"default": SMALL}, "wind": {"model": "none"}} | tables
    )
    plans = []
    for number, name in enumerate(tracks.ids):
        times, points = tracks.times[tracks.rows(number)], tracks.points[tracks.rows(number)]
        by_second = np.column_stack([np.interp(np.arange(times[0], times[-1] + 1), times, axis) for axis in points.T])
        plans.append(FlightPlan(trip(name, (0, 0), (1, 1)), SimpleNamespace(points=by_second), 0))
    tracker = SimpleNamespace(vehicle=scenario.vehicles["default"], margin=Margin(5, 0))
    plan = SimpleNamespace(outcomes=plans, accepted=plans, trackers={"default": tracker})
    return measure_impact(tracks, plan, scenario, airspace)


def eastward(start=0, y=25, z=100):
    return [(start, -1500, y, z), (start + 200, 1500, y, z)]


def at(cells, x, y):
    return cells.values.ravel()[cells.index(np.array([[x, y]]))].item()


@pytest.mark.parametrize(("exposed", "rate"), [(1, 4.55e-6), (0.1, 4.55e-7)])
def test_fatalities_per_flight_hour_over_even_ground(exposed, rate):
    found = impact_of(city(population=people((EVERYWHERE, 7000))), {"a": eastward()}, risk={"exposed_share": exposed})
    figures = found.figures
    assert figures["fatalities_per_flight_hour"] * 6.5 / 6.12 == pytest.approx(rate, rel=1e-3)
    assert figures["ground_risk_class"] == 6 and figures["not_measured"] == []
    assert found.risk.cells.values.sum() * 0.05**2 == pytest.approx(figures["expected_fatalities"], rel=1e-4)


def test_a_shelter_weighs_each_hit_by_its_energy():
    crowded = city(population=people((EVERYWHERE, 7000)))
    bare, sheltered = (impact_of(crowded, {"a": eastward()}, risk=keys).figures for keys in ({}, {"shelter": 0.3}))
    assert sheltered["expected_fatalities"] / bare["expected_fatalities"] == pytest.approx(0.0795, abs=1e-3)  # at 864 J


def test_the_wind_carries_a_fall_onto_people_beside_the_route():
    north = people((shapely.box(-4000, 50, 4000, 4000), 1000))
    calm, southerly, northerly = (
        impact_of(city(population=north, wind=WindField.uniform([0, each])), {"a": eastward(y=10)}).figures
        for each in (0, 15, -15)
    )
    assert calm["expected_fatalities"] == northerly["expected_fatalities"] == 0
    assert southerly["fatalities_per_flight_hour"] == pytest.approx(1e-4 * 1000e-6 * 6.12, rel=1e-3)


@pytest.mark.parametrize(("gap", "expected"), [(-2, 6), (12, 2)])
def test_the_class_is_that_of_the_densest_square_under_the_buffer(gap, expected):
    buffers = sora.buffers(Scenario(flights={"path": "x"}, vehicles={"default": SMALL}).vehicles["default"], 100)
    reach = 5 + buffers.contingency_m + buffers.ground_m
    # A quarter of one square at 40,000 per km² is 10,000 over that square.
    block = people((shapely.box(0, 500, 100, 600), 40_000))
    found = impact_of(city(population=block), {"a": eastward(y=400 - reach - gap)}).risk.by_flight["a"]
    assert found[:2] == (expected, 10_000 if expected == 6 else 0)


def test_sixty_passes_an_hour_give_the_worked_level():
    passes = {f"f{k}": eastward(60 * k) for k in range(60)}
    for threshold, events in (38.9, 60), (39.1, 0):
        noise = impact_of(city(), passes, noise={"period_s": 3600, "threshold_db": threshold}).noise
        assert at(noise.events, 25, 25) == events and at(noise.events, 25, 75) == 0
    # The worked 34.4 dB is for endless lines, of which 3 km carry this share.
    assert at(noise.level, 25, 25) - 10 * math.log10(2 * math.atan(15) / math.pi) == pytest.approx(34.4, abs=0.1)
    assert at(noise.level, 25, 625) == pytest.approx(
        79 + 10 * math.log10(2 * math.atan(1500 / 608) / 608 / 15 / 60), abs=0.1
    )


def test_noise_of_random_flights_with_their_climbs_against_a_direct_sum():
    random = np.random.default_rng(0)
    flights = {}
    for k, (x, y, east, north) in enumerate(random.uniform(-1200, 1200, (6, 4))):
        z = random.uniform(30, 120)
        flights[f"f{k}"] = [(0, x, y, 0), (30, x, y, z), (200, east, north, z), (230, east, north, 0)]
    found = impact_of(city(), flights, noise={"absorption_db_per_km": 5, "ground_db": 3, "threshold_db": 42}).noise
    times = np.arange(0.05, 230, 0.1)
    points = np.array(
        [[np.interp(times, *np.array(each)[:, [0, axis]].T) for axis in (1, 2, 3)] for each in flights.values()]
    )
    for x, y in 25 + 50 * random.integers(-25, 25, (40, 2)):
        distances = np.linalg.norm(points - np.array([x, y, 0])[:, None], axis=1)
        levels = 82 - 20 * np.log10(distances) - 5 * distances / 1000
        assert at(found.level, x, y) == pytest.approx(10 * np.log10((10 ** (levels / 10)).mean(axis=1).sum()), abs=0.6)
        assert (levels.max(axis=1) > 42.05).sum() <= at(found.events, x, y) <= (levels.max(axis=1) > 41.95).sum()


def test_noise_is_less_even_on_one_line_than_on_many():
    crowded = city(population=people((shapely.box(-1500, -1500, 1500, 1500), 5000)))
    one, many = (
        impact_of(crowded, {f"f{k}": eastward(y=spacing * (k - 14.5)) for k in range(30)}).figures
        for spacing in (0, 100)
    )
    assert one["noise_gini"] > 0.4 > 0.15 > many["noise_gini"] > 0
    assert one["noise_top_tenth_share"] > 0.4 and many["noise_top_tenth_share"] == pytest.approx(0.115, abs=0.015)
    assert sum(one["people_by_noise_db"].values()) == pytest.approx(45_000, abs=5)


def test_near_misses_by_each_volume():
    def west(y, z, start=0):
        return [(start, 1500, y, z), (start + 200, -1500, y, z)]

    pairs = {"a": eastward(y=0), "close": west(15, 104), "wide": west(-150, 70), "clear": west(-310, 100)}
    pairs["twice"] = [*west(1000, 100, 1000), (1400, 1500, 1000, 100)]
    pairs["hovers"] = [(1000, 0, 1020, 100), (1400, 0, 1020, 100)]
    helicopter = Traffic("helicopter", 0, 0, np.tile([0.0, 400, 170], (201, 1)), radius=300)
    found = near_misses(tracks_of(**pairs), (helicopter,))
    assert found.counts == {"small_nmac": 1, "nmac": 4, "nmac_with_traffic": 0, "not_well_clear": 2}
    assert found.figures["nmac_per_hour"] == pytest.approx(4 / (1600 / 3600)) and found.by_flight["twice"] == 2


TOWN = shapely.box(-400, -300, 400, 300)


@pytest.mark.parametrize(
    ("layers", "cost", "figure"),
    [
        ({"population": people((TOWN, 4000))}, {"risk": 10}, "expected_fatalities"),
        ({"population": people((TOWN, 4000))}, {"noise": 30}, "noise_events_per_person"),
    ],
)
@pytest.mark.parametrize("routing", ["free", "highways"])
def test_routes_and_highways_go_round_people(layers, cost, figure, routing):
    def measured(weights):
        tables = {"cost": {"city": 0.25} | weights}
        run = Run([trip("a", (-1500, 0), (1500, 0))], city(**layers), tables=tables, routing=routing)
        return measure_impact(run.tracks, run.plan, run.scenario, run.airspace).figures[figure]

    assert measured(cost) < measured({}) / 20


@pytest.fixture
def town(tmp_path):
    (tmp_path / "town.geojson").write_text(collection({"people": 6000}))
    (tmp_path / "flights.csv").write_text(f"{HEADER}\n<a>&,{PADS},0\nb,24.92,60.172,24.94,60.17,0")
    (tmp_path / "s.toml").write_text(
        'ground_elevation_m = 10\n[[layers]]\nrole = "population"\npath = "town.geojson"\nvalue = "people"\n'
        '[flights]\npath = "flights.csv"\n[policy]\nrouting = "direct"\naltitudes_m = [60]'
    )
    return tmp_path / "s.toml"


@pytest.mark.parametrize("routing", ["direct", "highways"])
def test_a_limit_on_the_class_is_kept_or_the_flight_is_denied(town, routing):
    assert utm.run(town).flights.ground_risk_class.tolist() == [7, 7]
    flights = utm.run(town, overrides={"risk.max_class": 4, "policy.routing": routing}).flights
    assert flights.status.tolist() == ["arrived", "denied"] and flights.ground_risk_class[0] == 3
    assert "risk.max_class = 4" in flights.reason[1]


def test_a_quiet_area_is_spared_and_a_run_without_people_says_what_it_lacks(town, command):
    layers = [{"role": "quiet", "path": "town.geojson"}]
    (town.parent / "flights.csv").write_text(f"{HEADER}\na,{PADS},0")
    over, round_it = (
        utm.run(town, overrides={"layers": layers, "policy.routing": each}).summary for each in ("direct", "free")
    )
    assert round_it["noise_in_quiet_areas_db"] < over["noise_in_quiet_areas_db"] - 4
    assert (
        over["expected_fatalities"] is None
        and "expected fatalities" in over["not_measured"]
        and over["noise_peak_db"] > 30
    )
    assert "could not give" in command("run", town, "--set", "layers=[]", "--out", town.parent / "out")[1]
    assert not (town.parent / "out/ground-risk.tif").exists()
    with pytest.raises(utm.InputError, match="cost.risk needs to know where people live"):
        utm.run(town, overrides={"layers": layers, "cost.risk": 1})


def test_the_rasters_and_the_exports_of_a_run(town):
    import czml3

    out = town.parent / "out"
    result = utm.run(town, out, overrides={"start_time": "2030-05-01T08:00:00Z"})
    middle = result.flights.geometry[0].interpolate(0.5, normalized=True)
    with rasterio.open(out / "ground-risk.tif") as risk, rasterio.open(out / "noise-levels.tif") as noise:
        assert risk.read(1).sum() * math.prod(risk.res) / 1e6 == pytest.approx(
            result.summary["expected_fatalities"], rel=1e-3
        )
        (level, events), (far_level, _) = noise.sample([(middle.x, middle.y), (middle.x, middle.y - 1000)])
        assert level > far_level + 10 and events == 2 and noise.crs == result.airspace.crs

    index = utm.export(out, town.parent / "gpkg", "gpkg")
    assert "no authorisation" in index["notes"][0]
    names = "flight_geography", "contingency_volume", "ground_risk_buffer"
    geography, contingency, buffer = (
        gpd.read_file(town.parent / "gpkg/footprints.gpkg", layer=each).iloc[0] for each in names
    )
    flown = shapely.multipoints(result.flown.points[result.flown.rows(0), :2])
    assert geography.geometry.covers(flown) and buffer.ground_risk_class == "7"
    assert contingency.geometry.exterior.distance(geography.geometry) == pytest.approx(7 + 15 + 15**2 / 19.62, abs=0.3)
    assert buffer.geometry.exterior.distance(contingency.geometry) == pytest.approx(contingency.top_m + 0.75, abs=0.6)

    file = utm.export(out, town.parent / "kml", "kml")["files"]["<a>&"]
    read_back = utm.inspect(town.parent / "kml" / file, "zones")["items"]
    assert [each["area_m2"] for each in read_back] == pytest.approx(
        [each.geometry.area for each in (geography, contingency, buffer)], rel=2e-3
    )
    assert read_back[1]["upper_m"] == pytest.approx(contingency.top_m, abs=0.06)

    zone = {"type": "zone", "name": "fire", "center": [RING[0][0], 60.18], "radius_m": 100, "at_s": 50}
    utm.run(town, out, overrides={"start_time": "2030-05-01T08:00:00Z", "events": [zone]})
    utm.export(out, town.parent / "czml", "czml")
    packets = json.loads((town.parent / "czml/flights.czml").read_text())
    czml3.Document(packets=[czml3.Packet(**each) for each in packets])
    _, flight, _, closure = packets
    assert flight["position"]["cartographicDegrees"][:4] == pytest.approx([0, 24.92, 60.17, 10 + 17.9], abs=0.4)
    assert closure["availability"].startswith("2030-05-01T08:00:50Z")
