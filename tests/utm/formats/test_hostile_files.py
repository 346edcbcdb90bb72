"""Damaged, oversized and scheming files give a clear error, and nothing else happens."""

import json
import socket
import zipfile

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from samples import ED318, HEADER, KML, OPENAIR, PADS, collection, ed269, volume

import utm
from utm import InputError
from utm.formats.common import limits
from utm.formats.common.lengths import greatest, limit

SCHEDULE = [{"startDateTime": "2026-05-01T00:00:00Z", "schedule": [{"day": ["MON"], "startTime": "08:00:00Z"}]}]
SAMPLES = {
    "ed269.json": (ed269(volume(), applicability=SCHEDULE), "zones"),
    "ed318.json": (ED318, "zones"),
    "faa.geojson": (collection({"LOWALT": "SFC", "HIGHALT": "2500", "ENDTIME": "2026-05-01"}), "zones"),
    "houses.geojson": (collection({"height": "12;15 m", "levels": 3}), "buildings"),
    "a.txt": (OPENAIR, "zones"),
    "a.kml": (KML, "zones"),
    "flights.csv": (f"{HEADER},arrival\na,{PADS},2026-05-01T08:30+02:00,13/05/2026 9:00 PM\n", "flights"),
    "shapes.csv": ('name,wkt,height\na,"POLYGON ((24 60, 25 60, 25 61, 24 60))",12\n', "buildings"),
}
PIECES = [
    "",
    "0",
    "-",
    "9999999",
    "1e999",
    "nan",
    "null",
    "[]",
    "{}",
    '"',
    ",",
    "\n",
    ":",
    ".",
    " ",
    "<",
    "٣",
    "\0",
    "/",
]
VALUES = [None, True, 0, -1, 1e308, 10**400, "", "x", [], [[]], [1], [None], {}, {"type": "Circle"}, [[0, 0], [0, 0]]]
quick = settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture])


def result_or_clear_error(inspect, name, content):
    try:
        json.dumps(inspect(name, content, SAMPLES[name][1]), allow_nan=False)
    except InputError as error:
        assert name in str(error) and str(error).rstrip()[-1] in ".?"


@pytest.mark.parametrize("name", SAMPLES)
@quick
@given(st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 12), st.sampled_from(PIECES)), min_size=1, max_size=3))
def test_damaged_text(inspect, name, edits):
    text = SAMPLES[name][0]
    for at, length, piece in edits:
        at = at * 7919 % len(text)
        text = text[:at] + piece + text[at + length :]
    result_or_clear_error(inspect, name, text)


@pytest.mark.parametrize("name", [name for name in SAMPLES if name.endswith("json")])
@quick
@given(st.integers(0, 10**6), st.sampled_from(VALUES))
def test_any_value_anywhere_in_json(inspect, name, choice, value):
    def slots(item):
        for key in item if isinstance(item, dict) else range(min(len(item), 2)) if isinstance(item, list) else ():
            yield from [(item, key), *slots(item[key])]

    places = list(slots(document := json.loads(SAMPLES[name][0])))
    holder, key = places[choice % len(places)]
    holder[key] = value
    result_or_clear_error(inspect, name, json.dumps(document))


@settings(max_examples=300)
@given(st.text("0123456789.,;- '\"ftmFLAGSU[]", max_size=12))
def test_a_length_is_a_number_or_nothing(text):
    assert isinstance(greatest(text), float)
    assert (found := limit(text, "ft", "AMSL")) is None or found.metres >= -500


@pytest.fixture
def listener():
    """A server of our own, which no file may make the product call."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        yield f"http://127.0.0.1:{server.getsockname()[1]}/a.json"
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("suffix", [".vrt", ".gpkg", ".shp", ".geojson", ".tif", ".osm", ".kml", ".csv", ".parquet"])
def test_a_pointer_to_another_source_is_not_followed(inspect, listener, suffix):
    source = f"<OGRVRTLayer name='a'><SrcDataSource>/vsicurl/{listener}</SrcDataSource></OGRVRTLayer>"
    with pytest.raises(InputError):
        inspect(f"a{suffix}", f"<OGRVRTDataSource>{source}</OGRVRTDataSource>")


def test_links_and_entities_are_not_followed(inspect, listener):
    linked = json.loads(collection({})) | {"crs": {"type": "link", "properties": {"href": listener}}}
    with pytest.raises(InputError, match="crs key"):
        inspect("a.geojson", json.dumps(linked))
    with pytest.raises(InputError, match="not plain KML"):
        inspect("a.kml", f'<!DOCTYPE kml [<!ENTITY a SYSTEM "{listener}">]><kml>&a;</kml>')
    with pytest.raises(InputError, match="network link"):
        inspect("a.kml", f"<kml><NetworkLink><Link><href>{listener}</href></Link></NetworkLink></kml>")


@pytest.mark.parametrize(("name", "role"), [("a.zip", "zones"), ("a.kmz", "zones"), ("a.xlsx", "flights")])
def test_an_archive_that_unpacks_to_too_much(inspect, tmp_path, name, role):
    with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", bytes(30_000_000))
    with pytest.raises(InputError, match="would unpack to 30 MB, over the limit"):
        inspect(name, None, role)


def test_nesting_size_and_rows_have_limits(inspect, tmp_path, monkeypatch):
    for name, text in ("a.json", "[" * 10**5 + "]" * 10**5), ("a.kml", "<Folder>" * 5000 + "</Folder>" * 5000):
        with pytest.raises(InputError, match="limit of 64"):
            inspect(name, text)
    with (tmp_path / "huge.geojson").open("wb") as file:
        file.truncate(limits.TEXT_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 500 MB"):
        inspect("huge.geojson", None)
    with pytest.raises(InputError, match="over the limit of 1,000,000"):
        inspect("a.csv", HEADER + "\n1" * 1_000_100, "flights")


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"flights.count": 10**7}, "less than or equal to 1000000"),
        ({"flights.count": 1000, "flights.per_hour": 1}, "31 days"),
        ({"flights.range_m": 100_000, "area.margin_m": 100_000}, "limit of 400 km"),
        ({"area.cell_m": 1}, "cells"),
    ],
)
def test_flights_duration_area_and_cells_have_limits(overrides, words):
    with pytest.raises(InputError, match=words):
        utm.run("san-francisco", overrides=overrides)
