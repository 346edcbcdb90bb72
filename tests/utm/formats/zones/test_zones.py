"""Zone files: what is read, and what it does to a plan."""

import json
import math
import re
import zipfile

import numpy as np
import pytest
import shapely
from samples import ED318, HEADER, KML, OPENAIR, PADS, RING, RING_M2, collection, ed269, face, kml, volume

import utm
from utm import InputError
from utm.formats.scenarios.scenario_file import load_scenario
from utm.runs.inputs import read_inputs


def limits(found):
    return [(each["lower_m"], each["lower_ref"], each["upper_m"], each["upper_ref"]) for each in found["items"]]


def areas(found):
    return [each["area_m2"] for each in found["items"]]


EVERYTHING = (0, "AGL", None, "AGL")


@pytest.mark.parametrize("wrapper", ["features", "UASZoneList"])
def test_ed269_with_stacked_volumes_circles_and_feet(inspect, wrapper):
    circle = {"type": "Circle", "center": [24.94, 60.17], "radius": 1000}
    volumes = volume("0", None), volume(50, 2000, top="AMSL", outline=circle), volume(100, 400, "FT", outline=circle)
    found = inspect("a.json", ed269(*volumes, wrapper=wrapper))
    assert (found["count"], found["volumes"], found["items"][0]["name"]) == (1, 3, "Töölö")
    assert limits(found) == [EVERYTHING, (50, "AGL", 2000, "AMSL"), (30.48, "AGL", 121.92, "AGL")]
    assert areas(found) == pytest.approx([RING_M2, math.pi * 1000**2, math.pi * 304.8**2], rel=5e-4)


def test_ed318_with_layers_a_circle_and_languages(inspect):
    found = inspect("a.json", ED318)
    assert limits(found) == [(15.24, "AGL", 121.92, "AMSL")] * 2
    assert areas(found) == pytest.approx([RING_M2, math.pi * 300**2], rel=5e-4)
    assert (found["items"][0]["name"], found["items"][0]["kind"]) == ("Harbour", "authorisation")


def test_ed318_with_its_facts_in_other_places(inspect):
    layer = {"lower": 45, "lowerReference": "AGL", "upper": 900, "upperReference": "AMSL", "UOM": "M"}
    times = [{"startDateTime": "", "endDateTime": "", "schedule": [{"day": "ANY", "startTime": "", "endEvent": ""}]}]
    facts = {"UASZone": {"name": "Base", "type": "CONDITIONAL"}, "verticalLayer": layer, "limitedApplicability": times}
    (item,) = (found := inspect("a.geojson", collection(facts)))["items"]
    assert limits(found) == [(45, "AGL", 900, "AMSL")]
    assert (item["name"], item["kind"], item["scheduled"]) == ("Base", "conditional", False)


@pytest.mark.parametrize(
    "odd", [volume(unit="yd"), volume(unit=None), volume(top="QFE"), volume(30, floor=None), volume(200), volume("low")]
)
def test_a_limit_that_is_not_understood_closes_all_heights(inspect, odd):
    found = inspect("a.json", ed269(odd))
    assert limits(found) == [EVERYTHING] and "zone 1: the limits are not understood" in found["warnings"][0]


def test_a_zone_without_a_usable_outline_is_not_dropped(inspect):
    for outline in {"type": "Circle", "center": [24.9, 60.1]}, {"type": "Polygon", "coordinates": [RING[:2]]}, None:
        (warning,) = inspect("a.json", ed269(volume(), volume(outline=outline)))["warnings"]
        assert "zone 1: there is no usable geometry" in warning and "A run stops" in warning


def test_openair_with_arcs_circles_levels_and_extended_records(inspect):
    found = inspect("a.txt", OPENAIR.replace("\n", "\r\n").encode("utf-8-sig"))
    assert limits(found) == [(0, "AGL", 1981.2, "AMSL"), (152.4, "AGL", 457.2, "AMSL"), (300, "AMSL", None, "AGL")]
    assert areas(found) == pytest.approx(np.array([1, 1, 3]) * math.pi * 1852**2 / 4, rel=2e-3)
    assert [(each["kind"], each["scheduled"]) for each in found["items"]] == [
        ("restricted", False),
        ("danger", True),
        ("class_d", False),
    ]
    mirrored = inspect("a.air", OPENAIR.split("\n\n")[1].replace(" N ", " S ").replace(" E\n", " W\n"))
    assert np.reshape(mirrored["bounds"], (2, 2)).mean(axis=0) == pytest.approx([-24.94, -60.17], abs=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("DC 0.5", "DC half", "line 18.*not a number"),
        ("DC 0.5", "DX 0.5", "no such record"),
        ("AC UNC\n", "", "line 11: this airspace has no AC record"),
        ("V X=60:10.2 N 24:56.4 E\n", "", "carried over"),
        ("DP 60:10:12N", "DP 60:70:12N", "line 8.*up to 60"),
        ("DC 0.5", "", "line 11: this airspace has no outline"),
    ],
)
def test_openair_that_cannot_be_trusted_is_warned_of(inspect, old, new, words):
    (warning,) = inspect("a.txt", OPENAIR.replace(old, new))["warnings"]
    assert re.search(words, warning)


def test_an_openair_cable_is_an_obstacle(inspect):
    (cable,) = inspect("a.txt", "AC Q\nAL 900 ft\nAH 900 ft\nDP 60:10:00 N 024:56:00 E\nDP 60:11:00 N 024:56:00 E")[
        "items"
    ]
    assert cable["area_m2"] == pytest.approx(1857 * 31, rel=0.03) and cable["upper_m"] == 274.32


def test_kml_with_every_folder_and_solids(inspect, tmp_path):
    found = inspect("a.kml", KML)
    assert limits(found) == [EVERYTHING, (0, "AGL", 90, "AGL"), (80, "AMSL", 200, "AMSL")]
    assert areas(found) == pytest.approx([RING_M2] * 3, rel=5e-4)
    assert [each["kind"] for each in found["items"]] == ["prohibited", "restricted", "restricted"]
    link = "<kml><NetworkLink><Link><href>files/b.kml</href></Link></NetworkLink></kml>"
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", link)
        archive.writestr("files/b.kml", KML)
    assert inspect("a.kmz", None)["items"] == found["items"]
    with pytest.raises(InputError, match="network link"):
        inspect("a.kml", link)
    sheet = inspect("a.kml", kml(face([(*point, 90) for point in RING], "absolute")))
    assert limits(sheet) == [EVERYTHING] and sheet["warnings"]


@pytest.mark.parametrize(
    ("properties", "keys", "expected"),
    [
        ({"LOWALT": "SFC", "HIGHALT": "2500"}, {}, (0, "AGL", 762, "AMSL")),
        ({"LOWALT": "1500", "HIGHALT": "FL180"}, {}, (457.2, "AMSL", 5486.4, "AMSL")),
        ({"Floor": "Surface", "Ceiling": "400' AGL"}, {}, (0, "AGL", 121.92, "AGL")),
        ({"Floor": "100 ft", "Ceiling": "400 ft"}, {}, (30.48, "AMSL", 121.92, "AGL")),
        ({"Floor": 0, "Ceiling": 400}, {}, EVERYTHING),
        ({"Floor": 0, "Ceiling": 400}, {"units": "ft"}, (0, "AMSL", 121.92, "AGL")),
        (
            {"LOWER_VAL": 700, "LOWER_UOM": "FT", "LOWER_CODE": "SFC", "UPPER_VAL": 60, "UPPER_UOM": "FL"},
            {},
            (213.36, "AGL", 1828.8, "AMSL"),
        ),
        ({"CEILING": 200, "UNIT": "Feet"}, {}, (60.96, "AGL", None, "AGL")),
        ({"CEILING": 0, "MAP_EFF": "1/1/2026"}, {}, EVERYTHING),
        ({"CEILING": 200}, {}, EVERYTHING),
        ({"most": 45}, {"ceiling": "most"}, (45, "AGL", None, "AGL")),
        ({"top": 1000}, {"height": "top", "units": "ft", "reference": "AMSL"}, (0, "AGL", 304.8, "AMSL")),
    ],
)
def test_limits_in_columns(inspect, properties, keys, expected):
    assert limits(inspect("a.geojson", collection(properties), **keys)) == [expected]


@pytest.fixture
def scenario(tmp_path):
    """One flight whose straight line crosses the zone between about 80 and 120 s after it leaves."""

    def write(zones, departure="0", top=""):
        (tmp_path / "zones.json").write_text(zones, "utf-8")
        (tmp_path / "flights.csv").write_text(f"{HEADER}\na,{PADS},{departure}")
        (tmp_path / "s.toml").write_text(
            f'{top}\n[[layers]]\nrole = "zones"\npath = "zones.json"\n[flights]\npath = "flights.csv"\n'
            '[policy]\nrouting = "direct"\naltitudes_m = [80]\n[area]\ncell_m = 60'
        )
        return tmp_path / "s.toml"

    return write


def goes_round(path, **overrides):
    result = utm.run(path, overrides=overrides)
    assert result.summary["flown"] == 1 and not result.summary["zone_violations"]
    return result.summary["detour"] > 0.05


def test_limits_above_the_sea_take_effect_by_the_ground_s_elevation(scenario):
    path = scenario(ed269(volume(500, 900, floor="AMSL", top="AMSL")))
    assert not goes_round(path, ground_elevation_m=400) and goes_round(path, ground_elevation_m=430)
    assert not goes_round(path, ground_elevation_m=830) and goes_round(path)
    assert "ground_elevation_m" in utm.check(path).warnings[0]


def test_the_policy_says_which_kinds_may_be_entered(scenario):
    assert not goes_round(scenario(ed269(restriction="NO_RESTRICTION")))
    path = scenario(ed269(restriction="CONDITIONAL"))
    assert goes_round(path) and not goes_round(path, **{"policy.enter_zones": ["conditional"]})


NIGHTS = [{"permanent": "NO", "schedule": [{"day": ["FRI"], "startTime": "22:00:00.00Z", "endTime": "02:00:00.00Z"}]}]


@pytest.mark.parametrize(
    ("departure", "closed"),
    [
        ("2026-05-01T21:50:00Z", False),
        ("2026-05-01T21:58:40Z", True),
        ("2026-05-02T04:30:00+03:00", True),
        ("2026-05-02T02:00:00Z", False),
        ("2026-05-02T23:00:00Z", False),
        ("2026-05-02T23:00:00", True),
    ],
)
def test_a_schedule_takes_effect(scenario, departure, closed):
    assert goes_round(scenario(ed269(applicability=NIGHTS), departure)) == closed


def test_a_later_request_to_a_living_plan_still_meets_the_zone(scenario):
    planner = utm.Planner(scenario(ed269(applicability=NIGHTS), top="start_time = 2026-04-29T12:00:00Z"))
    planner.request("friday night", (24.92, 60.17), (24.96, 60.17), (2 * 24 + 11) * 3600)
    assert planner.fly().summary["detour"] > 0.05


@pytest.mark.parametrize(
    ("times", "words", "lasting"),
    [
        ({"startDateTime": "soon"}, "times are not understood", 1),
        ({"schedule": [{"day": ["FRI"], "startEvent": "SR", "endEvent": "SS"}]}, "sunrise", 1),
        ({"endDateTime": "2025-01-01T00:00:00Z"}, "not in force during this run", 0),
    ],
)
def test_doubtful_times_are_mentioned(scenario, times, words, lasting):
    warnings = []
    path = scenario(ed269(applicability=[times]), top="start_time = 2026-05-01T01:00:00Z")
    assert len(read_inputs(load_scenario(path)[0], warnings.append).airspace.zones.shapes) == lasting
    assert words in warnings[0]


def test_a_grid_of_ceilings_keeps_flights_below_it(scenario):
    path = scenario(collection({"CEILING": 200, "UNIT": "Feet"}))
    result = utm.run(path, overrides={"policy.altitudes_m": [50, 80]})
    assert result.flights.altitude_m[0] == 50 and result.summary["detour"] < 0.01 and goes_round(path)
    assert shapely.area(result.airspace.zones.shapes) == pytest.approx(RING_M2, rel=2e-3)


def test_part_time_restrictions_have_their_times(scenario):
    times = {"ACTIVETIME": "2026-05-01T08:00:00Z", "ENDTIME": "2026-05-01T08:10:00Z"}
    path = scenario(
        collection({"Floor": "Surface", "Ceiling": "400' AGL"} | times), "08:05", "start_time = 2026-05-01T08:00:00Z"
    )
    (closure,) = read_inputs(load_scenario(path)[0], print).airspace.closures
    assert (closure.opens, closure.closes, closure.upper) == (0, 600, 121.92)
    json.dumps(utm.run(path).summary, allow_nan=False)
