"""Scenario files and flight lists."""

import numpy as np
import pytest
import shapely

from utm import InputError
from utm.formats.scenarios.overrides import parse_settings
from utm.formats.scenarios.scenario_file import load_scenario
from utm.runs.inputs import read_inputs

HEADER = "id,origin_lon,origin_lat,dest_lon,dest_lat,departure"
ROW = "a,24.92,60.17,24.96,60.17,30"


def read(path, *settings, warn=lambda message: None):
    inputs = read_inputs(load_scenario(path, parse_settings(settings))[0], warn)
    return inputs.airspace, inputs.flights


def flights_from(starter, content):
    (starter.parent / "flights.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read(starter)[1]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("policy.seperation_m=3", r"unknown key policy.seperation_m \(from --set\). Did you mean 'separation_m'"),
        ("polcy.routing=free", "Did you mean 'policy'"),
        ("vehicles.default.max_sped_m_s=3", "Did you mean 'max_speed_m_s'"),
        ("layers[0].hieght=h", "Did you mean 'height'"),
        ("wind.separation_m=3", "belongs under policy"),
        ("policy.seed=3", "top of the file"),
        ("policy.separation_m=-3", "greater than 0"),
        ("policy.separation_m=nan", "finite"),
        ("policy.separation_m=true", "give a number"),
        ("policy.routing=fast", "'highways', 'free' or 'direct'"),
        ("policy.altitudes_m=[]", "at least 1"),
        ("policy.altitudes_m=[50, -3]", r"altitudes_m\[1\] = -3"),
        ("policy.avoidance=mpi", "mip"),
        ("vehicles.default.cruise_speed_m_s=40", "above max_speed_m_s"),
        ("wind.max_m_s=30", "cannot hold"),
        ("flights.path=flight.csv", "does not exist.*Did you mean 'flights.csv'"),
        ("flights.count=5", "needs depots"),
        ("layers.0.role=population", "needs value"),
        ("layers[3].path=x", "no such place"),
        ("seed.x=1", "no such place"),
        ("seed", "KEY=VALUE"),
    ],
)
def test_bad_settings(starter, setting, message):
    with pytest.raises(InputError, match=message):
        read(starter, setting)


def test_a_scenario_needs_only_flights_and_may_come_from_windows(starter):
    starter.write_bytes("[flights]\r\npath = '.\\flights.csv'\r\n".encode("utf-16"))
    assert len(read(starter)[1]) == 4
    starter.write_text("name = 'x'\n[flights\n")
    with pytest.raises(InputError, match="scenario.toml.*line 2"):
        read(starter)
    starter.write_text("")
    with pytest.raises(InputError, match="flights is missing"):
        read(starter)


@pytest.mark.parametrize(
    "content",
    [
        f"{HEADER}\r\n\r\n{ROW}\r\n,,,\r\n".encode("utf-8-sig"),
        f"{HEADER}\n{ROW}".replace(",", "\t").encode("utf-16"),
        f"sep=;\n{HEADER}\n{ROW}".replace(",", ";").replace(".", ","),
        f"{HEADER.upper().replace('_', ' ')}\n{ROW}".replace(",", " , "),
    ],
)
def test_flight_lists_as_people_save_them(starter, content):
    assert flights_from(starter, content) == flights_from(starter, f"{HEADER}\n{ROW}")


def test_flights_are_in_true_metres_and_ids_stay_text(starter):
    (flight,) = flights_from(starter, f"{HEADER},priority,arrival,operator\n007,24.92,60.17,24.92,60.18,1.5,3,,NA")
    assert (flight.id, flight.departure, flight.priority, flight.arrival, flight.operator) == (
        "007",
        1.5,
        3,
        None,
        "NA",
    )
    assert np.hypot(*np.subtract(flight.destination, flight.origin)) == pytest.approx(1114.2, rel=1e-3)
    (flight,) = flights_from(starter, f"{HEADER}\nfiji,179.995,-16.8,-179.995,-16.8,0")
    assert np.hypot(*np.subtract(flight.destination, flight.origin)) == pytest.approx(1066, rel=2e-3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no flights"),
        (f"{HEADER.replace('dest_lat', 'dest_lt')}\n{ROW}", "no column 'dest_lat'"),
        (f"{HEADER}\n{ROW}\n{ROW}", "line 3: the id 'a'"),
        (f"{HEADER}\n{ROW},5", "line 2: 7 cells"),
        (f"{HEADER}\na,24.92,60.17,24.96,,0", "line 2: dest_lat is ''"),
        (f"{HEADER}\na,24.92,60.17,24.96,60.17,nan", "line 2: departure"),
        (f'{HEADER}\na,24.92,60.17,24.96,60.17,"1,200"', "thousands"),
        (f"{HEADER}\na,37.7,-122.4,37.8,-122.4,0", "swapped"),
        (f"{HEADER}\n{ROW}\nb,60.17,24.92,24.96,60.17,0", "line 3.*swapped"),
        (f"{HEADER},arrival\n{ROW},10", "not after the departure"),
        (f"{HEADER},vehicle\n{ROW},heavy", r"\[vehicles.heavy\]"),
    ],
)
def test_bad_flight_lists(starter, content, message):
    with pytest.raises(InputError, match=f"flights.csv.*{message}"):
        flights_from(starter, content)


def test_an_unused_column_is_mentioned(starter):
    (starter.parent / "flights.csv").write_text(f"{HEADER},prioriti\n{ROW},3")
    warnings = []
    read(starter, warn=warnings.append)
    assert "prioriti are not used" in warnings[0]


def test_generated_demand_follows_the_people_the_rate_and_the_seed():
    airspace, flights = read("san-francisco", "flights.count=2000", "flights.per_hour=1000")
    homes = shapely.points([flight.destination for flight in flights])
    assert len({flight.origin for flight in flights}) == 16 and flights[-1].departure == pytest.approx(7200, rel=0.1)
    assert not shapely.intersects(shapely.union_all([*airspace.water.shapes, *airspace.zones.shapes]), homes).any()
    north = shapely.get_y(airspace.population.shapes) > 4_178_000
    share = airspace.population.values[north].sum() / airspace.population.values.sum()
    assert np.mean(shapely.get_y(homes) > 4_178_000) == pytest.approx(share, abs=0.05)
    assert read("san-francisco")[1] == read("san-francisco")[1] != read("san-francisco", "seed=2")[1]


def test_generated_demand_needs_somewhere_to_go(starter):
    with pytest.raises(InputError, match="where people live"):
        read(starter, "flights.count=5", "flights.depots=[[24.94, 60.16]]")
    with pytest.raises(InputError, match=r"depots\[0\].*longitude"):
        read(starter, "flights.count=5", "flights.depots=[[37.7, -122.4]]")
