"""In doubt, closed, and said; and one odd record does not refuse a country."""

import json

import pytest
import shapely
from samples import HEADER, OPENAIR, PADS, POLYGON, RING, collection, ed269, volume

import utm
from utm import InputError

EVERYTHING = (0, "AGL", None, "AGL")
CIRCLE = "V X=60:10:12 N 024:56:24 E\nDC 0.3\n"
BODY = f"AN SAMPLE\nAL GND\nAH 2000ft AMSL\n{CIRCLE}"
FAR = "AC R\nAN FAR\nAL GND\nAH FL95\nV X=62:10:12 N 026:56:24 E\nDC 0.3\n"


def limits(found):
    return [(each["lower_m"], each["lower_ref"], each["upper_m"], each["upper_ref"]) for each in found["items"]]


@pytest.fixture
def check(tmp_path):
    def write_and_check(name, text, keys=""):
        (tmp_path / name).write_text(text, "utf-8")
        (tmp_path / "flights.csv").write_text(f"{HEADER}\na,{PADS},0")
        layer = f'[[layers]]\nrole = "zones"\npath = "{name}"\n{keys}'
        (tmp_path / "s.toml").write_text(
            f'ground_elevation_m = 10\n{layer}\n[flights]\npath = "flights.csv"\n[area]\ncell_m = 100'
        )
        return utm.check(tmp_path / "s.toml")

    return write_and_check


@pytest.mark.parametrize(
    ("header", "kind"),
    [
        *((f"AC G\nAY {each}", "controlled") for each in ("ATZ", "CTR", "RMZ", "TMZ", "TIZ", "TMA")),
        *((f"AC G\nAY {each}", "restricted") for each in ("TRA", "TSA", "TFR", "R")),
        *((f"AC G\nAY {each}", "other") for each in ("GSEC", "ASRA", "OFR", "D", "whatever")),
        ("AC G\nAY FIR", "information"),
        ("AC G\nAN TRA XX7", "restricted"),
        ("AC G\nAN ED-R146 Foo", "restricted"),
        ("AC G\nAN Samplefield ATZ", "controlled"),
        ("AC G\nAN Parachuting Foo", "other"),
        ("AC G\nAZ ATZ", "other"),
        ("AY G", "other"),
        ("AC E\nAY TMZ", "controlled"),
        ("AC E\nAY TMA", "class_e"),
        ("AC D\nAY CTR\nAN Sector D1", "class_d"),
        ("AC D\nAY TRA", "restricted"),
        ("AC G\nAN Central uplands", "class_g"),
        ("AC G\nAY NONE", "class_g"),
    ],
)
def test_a_class_opens_a_zone_only_if_nothing_speaks_against_it(inspect, header, kind):
    (zone,) = inspect("a.txt", f"{header}\nAL GND\nAH FL95\n{CIRCLE}")["items"]
    assert (zone["kind"], zone["may_enter"]) == (kind, kind == "class_g")


@pytest.mark.parametrize(
    ("properties", "kind"),
    [
        ({"class": "G", "type": "TFR"}, "restricted"),
        ({"class": "G", "type": "Bird sanctuary"}, "other"),
        ({"name": "Hospital, within Class G"}, "other"),
        ({"restriction": "NO_RESTRICTION", "category": "Prohibited area"}, "prohibited"),
        ({"icaoClass": 6, "type": 13}, "controlled"),
        ({"icaoClass": 6, "type": 28}, "other"),
        ({"icaoClass": 6, "type": 0}, "class_g"),
        ({"CLASS": "B", "TYPE_CODE": "CLASS", "LOCAL_TYPE": "CLASS_B"}, "class_b"),
    ],
)
def test_the_same_holds_for_columns(inspect, properties, kind):
    assert inspect("a.geojson", collection(properties))["items"][0]["kind"] == kind


@pytest.mark.parametrize(
    ("properties", "keys", "expected", "words"),
    [
        ({"restriction": "PROHIBITED", "ceiling": 1000, "unit": "ft"}, {}, (0, "AGL", 304.8, "AGL"), "Set reference"),
        ({"name": "Stadium", "CEILING": 300, "UNIT": "Feet"}, {}, EVERYTHING, 'ceiling = "CEILING"'),
        ({"ceiling": 1000, "unit": "ft"}, {}, EVERYTHING, 'height = "ceiling"'),
        ({"name": "Grid", "ceiling_ft": 100}, {"kind": "ceiling"}, (30.48, "AGL", None, "AGL"), ""),
        (
            {"floor_ft": 150, "top_ft": 2000},
            {"floor": "floor_ft", "height": "top_ft"},
            (45.72, "AGL", 609.6, "AGL"),
            "",
        ),
        (
            {"floor_ft": 150, "top_m": 600},
            {"floor": "floor_ft", "height": "top_m", "units": "m"},
            (45.72, "AGL", 600, "AGL"),
            "",
        ),
        (
            {"a": 500, "a_unit": "ft", "b_amsl": 900},
            {"floor": "a", "height": "b_amsl"},
            (152.4, "AGL", 900, "AMSL"),
            "",
        ),
        ({"floor_m": 1500, "ceil_m": 4000}, {}, (1500, "AMSL", 4000, "AGL"), "Set reference"),
        ({"FLOORFTAGL": 100, "TOPFTMSL": 1000}, {}, (30.48, "AGL", 304.8, "AMSL"), ""),
        ({"lowerLimit": 30, "upperLimit": 50, "upperReference": "AGL"}, {}, EVERYTHING, "set units"),
        ({"lowerLimit": 0, "upperLimit": 50, "upperReference": "AGL"}, {"units": "m"}, (0, "AMSL", 50, "AGL"), ""),
        ({"lower": 30, "upper": 50, "uom": "yd"}, {"units": "m"}, EVERYTHING, "not understood"),
        ({"min_height": 30, "max_height": 120}, {}, EVERYTHING, "min_height, max_height look like limits"),
        ({"limite": "Hauteur maximale de vol de 50 m"}, {}, EVERYTHING, 'height = "limite"'),
        (
            {"verticalLayer": {"lower": 80, "lowerReference": "AGL", "upper": 700, "upperReference": "AGL", "UOM": ""}},
            {},
            (80, "AGL", 700, "AGL"),
            "",
        ),
    ],
)
def test_limits_are_taken_on_evidence_and_the_rest_is_said(inspect, properties, keys, expected, words):
    found = inspect("a.geojson", collection(properties), **keys)
    assert limits(found) == [expected]
    assert words in found["warnings"][0] if words else not found["warnings"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("12 N", "12.N"),
        ("X=", "X= "),
        ("V X", "vx"),
        ("24 E", "24.E ; by the bridge"),
        ("60:10:12 N 024:56:24 E", "N60:10:12 E024:56:24"),
        ("60:10:12 N 024:56:24 E", "601012N, 0245624E"),
        ("60:10:12 N 024:56:24 E", "60 10 12 N 24 56 24 E"),
        ("60:10:12 N 024:56:24 E", "60°10'12\"N 24°56'24\"E"),
        ("60:10:12 N 024:56:24 E", "60:10,2N 24:56.4E."),
        ("DC 0.3", "DC 0,3 nm"),
        ("DC 0.3", "DC .3"),
        ("DC 0.3", "DC\t555.6m"),
        ("AMSL", "AMSL."),
        ("AMSL", "MSL (see AIP)"),
        ("AC R", "AC Q\nSP 0,1,200,0,0\nSB -1,-1,-1\n\nAC R"),
        ("AC R\nAN SAMPLE", "AN SAMPLE\nAC R"),
        ("AL GND", "AL GND\nAA NONE\n-----"),
    ],
)
def test_openair_as_people_type_it(inspect, old, new):
    plain = inspect("a.txt", f"AC R\n{BODY}")
    assert inspect("a.txt", f"AC R\n{BODY}".replace(old, new)) == plain and not plain["warnings"]


def test_midnight_own_hours_and_a_centre_carried_over(inspect, check):
    found = inspect("a.txt", f"AC R\nAA 2026-03-05T06:00Z/2026-03-05T24:00Z\n{BODY}")
    assert found["items"][0]["scheduled"] and not found["warnings"]
    found = inspect("a.txt", f"AC R\nAP 01.03.2026.00:00Z-30.11.2026.23:59Z\nAW SAT.09:00L-17:00L\n{BODY}")
    assert limits(found) == [(0, "AGL", 609.6, "AMSL")] and "closed at all times" in found["warnings"][0]
    found = inspect("a.txt", f"AC R\n{BODY}\nAC Q\nAN SECOND\nAL GND\nAH 900ft AGL\nDC 0.6")
    first, second = (each["area_m2"] for each in found["items"])
    assert second == pytest.approx(4 * first, rel=1e-3) and "carried over" in found["warnings"][0]


def test_a_garbled_outline_closes_a_wide_area_at_all_heights_and_times(inspect):
    whole = "AC G\nAL FL65\nAH FL95\nAA 2026-03-05T06:00Z/NONE\n" + "".join(
        f"DP 60:{north}:00 N 024:{east}:00 E\n" for north, east in [(10, 50), (12, 50), (13, 53), (12, 56), (10, 56)]
    )
    found = inspect("a.txt", whole.replace("60:13:00", "60:1l:00"))
    (zone,) = found["items"]
    assert limits(found) == [EVERYTHING] and not zone["scheduled"] and not zone["may_enter"]
    assert shapely.box(*found["bounds"]).covers(shapely.box(*inspect("a.txt", whole)["bounds"]))
    assert "line 7" in found["warnings"][0]


BROKEN_RING = {"type": "Polygon", "coordinates": [[*RING[:3], [None, 60.175], RING[0]]]}


def moved(geometry):
    return json.loads(json.dumps(geometry).replace("60.1", "62.1"))


def features(*geometries):
    return json.dumps({"features": [{"type": "Feature", "geometry": each, "properties": {}} for each in geometries]})


@pytest.mark.parametrize(
    ("name", "near", "far"),
    [
        ("a.txt", OPENAIR.replace("DC 0.5", "DC half"), OPENAIR + FAR.replace("DC 0.3", "DC half")),
        ("a.txt", FAR + "AC R\nV X=60:10:xx N 024:56:24 E\nDC 1", OPENAIR + FAR.replace("62:10:12", "62:1x")),
        ("a.geojson", features(POLYGON, BROKEN_RING), features(POLYGON, moved(BROKEN_RING))),
        ("a.geojson", features(POLYGON, None), features(POLYGON, moved(BROKEN_RING)).replace("null", "924.9")),
        ("a.json", ed269(volume(), volume(outline=BROKEN_RING)), ed269(volume(), volume(outline=moved(BROKEN_RING)))),
        ("a.csv", "lon,lat\n24.94,60.17\n24.9x,60.17", "lon,lat\n24.94,60.17\n24.9x,62.17"),
    ],
    ids=["radius", "centre", "ring", "nothing or off the Earth", "ED-269", "table"],
)
def test_a_broken_record_stops_a_run_only_if_it_may_be_near(check, inspect, name, near, far):
    (error,) = check(name, near, "radius_m = 50").errors
    assert "may lie near the flights" in error and "skip_broken" in error
    assert not check(name, near, "radius_m = 50\nskip_broken = true").errors
    assert any("no usable geometry" in each for each in inspect(name, near)["warnings"])
    found = check(name, far, "radius_m = 50")
    assert not found.errors and any("(1 in all). These lie far from the flights" in each for each in found.warnings)


def test_each_point_may_have_its_own_radius(inspect, check):
    points = [({"Bufferzone": "3km"}, 24.94), ({"Bufferzone": "150"}, 25.3), ({"Bufferzone": "wide"}, 26)]
    listed = [
        {"type": "Feature", "properties": each, "geometry": {"type": "Point", "coordinates": [lon, 60.2]}}
        for each, lon in points
    ]
    text = json.dumps({"features": listed})
    assert 'radius = "Bufferzone"' in inspect("a.geojson", text)["warnings"][0]
    found = inspect("a.geojson", text, radius="Bufferzone", radius_m=500)
    assert [each["radius_m"] for each in found["items"]] == [3000, 150, 500] and "'wide'" in found["warnings"][0]
    assert found["items"][0]["area_m2"] == pytest.approx(3.1416 * 3000**2, rel=1e-3)
    assert check("a.geojson", text, 'radius = "Bufferzone"').understood["zones"] == 1  # from over 3 km away


def test_what_was_understood_is_shown_with_one_warning_of_a_kind(inspect, check, command, tmp_path):
    odd = collection(*({"name": f"=Z{number}", "lower": 5, "upper": 50} for number in range(47)))
    (warning,) = inspect("a.geojson", odd)["warnings"]
    assert "47 in all" in warning and "set units" in warning

    found = check("a.txt", f"AC G\nAY ATZ\n{BODY}\nAC G\n{BODY}\n{FAR}")
    closed, opened = found.zones
    assert [closed[key] for key in ("kind", "kind_from", "upper_m", "upper_from", "may_enter")] == [
        "controlled",
        "AY",
        609.6,
        "AH",
        False,
    ]
    assert opened["may_enter"] and any("flights may enter it" in each for each in found.warnings)
    status, printed = command("check", tmp_path / "s.toml", "--out", tmp_path / "out")
    assert status == 0 and "609.6 m AMSL" in printed and "open" in printed
    assert len((tmp_path / "out/check-zones.csv").read_text().splitlines()) == 3
    assert inspect("a.txt", None, enter_zones=["controlled"])["items"][0]["may_enter"]
    with pytest.raises(InputError, match="enter_zones"):
        inspect("a.txt", None, enter_zones=["anything"])
