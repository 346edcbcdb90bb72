"""What people download opens as it is."""

import gzip
import json

import pytest
import shapely
from samples import HEADER, PADS, POLYGON, RING, RING_M2, collection

import utm
from utm import InputError
from utm.formats.common import limits

OBSTACLES = (
    "OAS,VERIFIED STATUS,CITY,LATDEC,LONDEC,DMSLAT,DMSLON,TYPE,QUANTITY,AGL,AMSL\n"
    "99-000001,O,SAMPLE  ,40.500000,-100.250000,40 30 00.00N,100 15 00.00W,TOWER   ,1,00420,02900"
)


def heights(found):
    return [each["height_m"] for each in found["items"]]


def osm(*tag_sets):
    nodes = "".join(f'<node id="{k}" lon="{lon}" lat="{lat}"/>' for k, (lon, lat) in enumerate(RING[:4], 1))
    outline = "".join(f'<nd ref="{k}"/>' for k in (1, 2, 3, 4, 1))
    tagged = ("".join(f'<tag k="{k}" v="{v}"/>' for k, v in ({"building": "yes"} | tags).items()) for tags in tag_sets)
    ways = "".join(f'<way id="{k}">{outline}{tags}</way>' for k, tags in enumerate(tagged, 1))
    return f'<osm version="0.6">{nodes}{ways}</osm>'


def test_an_obstacle_table_is_in_feet_and_its_columns_can_be_named(inspect):
    for keys in {}, {"height": "AGL"}, {"columns": {"lon": "DMSLON", "lat": "DMSLAT"}}:
        found = inspect("dof.csv", OBSTACLES, "buildings", **keys)
        assert heights(found) == [128.016] and found["bounds"] == [-100.25, 40.5] * 2
    own = "Länge;Breite;AGL\n24,94;60,17;420"
    with pytest.raises(InputError, match=r'columns = \{ lon = "...", lat = "..." \}. It has länge, breite'):
        inspect("a.csv", own, "buildings")
    found = inspect("a.csv", own, "buildings", columns={"lon": "Länge", "lat": "Breite"})
    assert heights(found) == [30] and 'set height = "agl". Say its unit too' in found["warnings"][-1]
    assert inspect("a.csv", "% nodeID, latDeg, lonDeg\n0, 50.001, 10.002\n1, 50.011, 10.012", "depots")["count"] == 2


def test_a_point_that_may_mark_thousands_is_never_taken_for_a_decimal_one(inspect):
    assert heights(inspect("a.csv", "lon;lat;height_ft\n24,94;60,17;1.250", "buildings")) == [381]
    assert "'1,500' is no radius" in inspect("a.csv", "lon;lat;radius_m\n24,94;60,17;1.500")["warnings"][0]
    (zone,) = inspect("a.txt", "AC R\nAL GND\nAH 2.500 ft\nV X=60:10:12 N 024:56:24 E\nDC 1.500")["items"]
    assert zone["upper_m"] is None and zone["area_m2"] == pytest.approx(3.1416 * 2778**2, rel=1e-3)


def test_the_coordinates_of_depots_and_pads_can_be_named(tmp_path):
    (tmp_path / "pads.csv").write_text("name,east,north\nA,24.92,60.17\nB,24.96,60.17")
    (tmp_path / "flights.csv").write_text("origin,dest,departure\nA,B,0")
    (tmp_path / "town.geojson").write_text(collection({"height": 10}))
    named = '{ lon = "east", lat = "north" }'
    for flights in (
        f'path = "flights.csv"\npads = "pads.csv"\npads_columns = {named}',
        f'count = 1\ndepots = "pads.csv"\ndepots_columns = {named}',
    ):
        (tmp_path / "s.toml").write_text(f'[[layers]]\nrole = "buildings"\npath = "town.geojson"\n[flights]\n{flights}')
        assert utm.check(tmp_path / "s.toml").understood["flights"] == 1


@pytest.mark.parametrize(
    ("properties", "expected"),
    [
        ({"HEIGHTFT": 100}, 30.48),
        ({"height": 100, "height_unit": "Feet"}, 30.48),
        ({"height": {"value": 100, "unit": 1, "referenceDatum": 0}}, 30.48),
        ({"Height (m AGL)": 100}, 100),
        ({"height": -1.0}, 30),
        ({"height": "unknown"}, 30),
    ],
)
def test_a_unit_is_taken_from_wherever_it_is_stated(inspect, properties, expected):
    assert heights(inspect("a.geojson", collection(properties), "buildings")) == [expected]


def test_a_likely_column_of_heights_is_named(inspect):
    (warning,) = inspect("a.geojson", collection({"heightroof": "612.4", "groundelev": "20"}), "buildings")["warnings"]
    assert 'height = "heightroof"' in warning and 'units = "m" or "ft"' in warning and "groundelev" not in warning


def test_words_in_openstreetmap_do_not_refuse_a_city_and_what_is_underground_is_no_obstacle(inspect):
    worded = (
        {"building:levels": "bajo"},
        {"building:levels": "4"},
        {"height": "about 120"},
        {"building:levels": "ca. 40"},
    )
    found = inspect("a.osm", osm(*worded), "buildings")
    assert heights(found) == [30, 14, 120, 140] and any("'bajo'" in each for each in found["warnings"])
    below = {"location": "underground"}
    text = osm(
        below, below | {"height": "6"}, {"layer": "-1"}, {"building:levels": "0", "building:levels:underground": "2"}
    )
    found = inspect("a.osm.gz", gzip.compress(text.encode()), "buildings")
    assert heights(found) == [6, 30] and "(2 in all): it is underground" in found["warnings"][0]


def test_lines_of_footprints_are_read_near_the_flights_only(inspect, tmp_path, monkeypatch):
    def line(ring, height):
        return json.dumps(
            {
                "type": "Feature",
                "properties": {"height": height},
                "geometry": {"type": "Polygon", "coordinates": [ring]},
            }
        )

    elsewhere = [[lon + 1, lat] for lon, lat in RING]
    microsoft = "\n".join([line(RING, 12.5), *[line(elsewhere, -1.0)] * 200])
    rows = [f'{ring[0][1]},{ring[0][0]},100,0.8,"{shapely.Polygon(ring).wkt}"' for ring in (RING, *[elsewhere] * 200)]
    google = "\n".join(["latitude,longitude,area_in_meters,confidence,geometry", *rows])
    (tmp_path / "flights.csv").write_text(f"{HEADER}\na,{PADS},0")
    (tmp_path / "s.toml").write_text(
        '[[layers]]\nrole = "buildings"\npath = "a.csv.gz"\n[flights]\npath = "flights.csv"'
    )
    for text, first in (microsoft, 12.5), (google, 30):
        assert heights(inspect("a.csv.gz", gzip.compress(text.encode()), "buildings")) == [first] + [30] * 200
        with monkeypatch.context() as patch:
            patch.setattr(limits, "TEXT_BYTES", 2000)
            assert utm.check(tmp_path / "s.toml").understood["buildings"] == 1
            with pytest.raises(InputError, match="over the limit"):
                inspect("a.csv.gz", None, "buildings")
    with pytest.raises(InputError, match="cut short"):
        inspect("a.csv.gz", gzip.compress(google.encode())[:-20], "buildings")


def test_esri_json_with_holes_its_own_codes_and_a_server_s_limit(inspect):
    hole = shapely.get_coordinates(
        shapely.Polygon(RING).buffer(-0.0025, join_style="mitre").exterior.reverse()
    ).tolist()
    features = [{"attributes": {}, "geometry": {"rings": rings}} for rings in ([RING[::-1], hole], [RING])]
    found = inspect(
        "a.json", json.dumps({"spatialReference": {"wkid": 4326}, "features": features, "exceededTransferLimit": True})
    )
    assert [each["area_m2"] for each in found["items"]] == pytest.approx([0.75 * RING_M2, RING_M2], rel=1e-3)
    assert "only its first 2 features" in found["warnings"][0]
    mast = [{"attributes": {"height": 50}, "geometry": {"x": 2_776_308.1, "y": 8_437_684.2}}]
    found = inspect("a.json", json.dumps({"spatialReference": {"wkid": 102100}, "features": mast}), "buildings")
    assert found["bounds"][:2] == pytest.approx([24.94, 60.17], abs=1e-4)
    with pytest.raises(InputError, match="crs key"):
        inspect("a.json", json.dumps({"features": mast}), "buildings")


@pytest.mark.parametrize(
    "table",
    [
        "pickup_datetime,pickup_longitude,pickup_latitude,dropoff_longitude,dropoff_latitude,dropoff_datetime\n"
        "2026-05-13 08:00:00,{},2026-05-13 08:01:00",
        "started_at,start station longitude,start station latitude,end station longitude,end station latitude\n"
        "13-May-26 08:00,{}",
        'Trip Start Timestamp,start_lng,start_lat,end_lng,end_lat\n"Wed, May 13th, 2026 at 8:00 AM",{}',
        "date,origin_lon,origin_lat,dest_lon,dest_lat,departure\n13 May 2026,{},08:00:00",
        "date,origin_lon,origin_lat,dest_lon,dest_lat,departure\n13. Mai 2026,{},08:00:00",
        "timestamp,origin_lon,origin_lat,dest_lon,dest_lat,departure\nyesterday,{},08:00:00",
    ],
    ids=range(6),
)
def test_trip_logs_and_month_names(inspect, table):
    (flight,) = inspect("a.csv", table.format(PADS), "flights")["items"]
    assert [flight[key] for key in ("departure", "arrival", "origin_lon", "dest_lon")] == [28_800, None, 24.92, 24.96]


def test_a_bad_date_is_blamed_on_its_own_cell(inspect):
    with pytest.raises(InputError, match="date is '13 Jui 2026', which is not a date"):
        inspect("a.csv", f"{HEADER},date\na,{PADS},08:00,13 Jui 2026", "flights")


def test_generated_pads_are_usable_and_the_others_stay_as_they_were(tmp_path):
    tower = shapely.Polygon(RING).buffer(-0.002, join_style="mitre").__geo_interface__
    (tmp_path / "tower.geojson").write_text(collection({"height": 200}, geometry=tower))
    (tmp_path / "people.geojson").write_text(collection({"people": 5000}, geometry=POLYGON))
    (tmp_path / "s.toml").write_text(
        '[[layers]]\nrole = "buildings"\npath = "tower.geojson"\n'
        '[[layers]]\nrole = "population"\npath = "people.geojson"\n'
        'value = "people"\n[flights]\ncount = 20\ndepots = [[24.92, 60.17]]'
    )
    low, high = (utm.run(tmp_path / "s.toml", overrides={"policy.altitudes_m": [each]}) for each in (100, 250))
    assert low.summary["flown"] == 20 and not high.summary["warnings"]
    redrawn = (low.flights.dest_lon != high.flights.dest_lon).sum()
    assert 3 < redrawn < 17 and low.summary["warnings"][0].startswith(f"{redrawn} of 20 generated orders")
