"""The verdict claims only what the map had data for."""

import numpy as np
import pytest
import rasterio
from samples import HEADER, collection

import utm
from utm.report.terminal import print_summary
from utm.report.verdict import verdict

EXTRACT = """<?xml version="1.0" encoding="UTF-8"?>
<osm version="0.6">
<bounds minlat="60.16" minlon="24.91" maxlat="60.175" maxlon="24.97"/>
<node id="1" lat="60.161" lon="24.940"/><node id="2" lat="60.161" lon="24.941"/><node id="3" lat="60.162" lon="24.941"/>
<way id="1"><nd ref="1"/><nd ref="2"/><nd ref="3"/><nd ref="1"/><tag k="building" v="yes"/><tag k="height" v="9"/></way>
</osm>"""


@pytest.fixture
def run(tmp_path):
    """Runs one flight through the middle of the samples' area, and perhaps one that passes north of it."""

    def with_layers(*layers, north=True):
        rows = [HEADER, "middle,24.936,60.17,24.944,60.17,0", *["north,24.92,60.18,24.96,60.18,0"] * north]
        (tmp_path / "flights.csv").write_text("\n".join(rows))
        (tmp_path / "scenario.toml").write_text('[flights]\npath = "flights.csv"')
        return utm.run(tmp_path, tmp_path / "out", overrides={"layers": list(layers)})

    (tmp_path / "extract.osm").write_text(EXTRACT)
    (tmp_path / "low.geojson").write_text(collection({"height": 9}))
    grid = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.006, 0, 24.91, 0, -0.0015, 60.175)}
    with rasterio.open(tmp_path / "flat.tif", "w", "GTiff", 10, 10, 1, dtype="float32", **grid) as file:
        file.write(np.eye(10, dtype="float32") * 5, 1)
    return with_layers


def test_without_layers_nothing_is_said_of_zones_or_buildings(run, tmp_path, capsys):
    result = run()
    assert result.summary["checked"] == []
    gaps = "(zones: no data; buildings: no data; terrain: no data)"
    assert verdict(result.summary) == (True, f"No loss of separation. The map has gaps {gaps}.")
    print_summary(result, tmp_path)
    assert "no data, no data" in capsys.readouterr().out
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert gaps in page and "<th>Hit a building</th><td>no data" in page


@pytest.mark.parametrize("name", ["extract.osm", "flat.tif", "low.geojson"])
def test_a_flight_that_leaves_a_layer_s_extent_is_named_as_partial_cover(run, name, tmp_path):
    layer = {"role": "buildings", "path": name}
    assert run(layer, north=False).summary["checked"] == ["buildings"]
    summary = run(layer).summary
    assert summary["checked"] == [] and summary["cover"]["buildings"] == 0.5
    _, sentence = verdict(summary)
    assert "no mapped building entered." in sentence and "buildings: data for only 50% of flights" in sentence
    assert utm.Planner.open(tmp_path / "out").fly().summary["cover"] == summary["cover"]
    assert run(layer | {"complete": True}).summary["checked"] == ["buildings"]


def test_zones_count_only_if_their_file_is_about_this_place(run, tmp_path):
    assert run({"role": "zones", "path": "low.geojson", "height": "height"}).summary["checked"] == ["zones"]
    far = {"type": "Polygon", "coordinates": [[[10, 50], [11, 50], [11, 51], [10, 50]]]}
    (tmp_path / "far.geojson").write_text(collection({}, geometry=far))
    assert run({"role": "zones", "path": "far.geojson"}).summary["cover"]["zones"] is None


def test_a_summary_of_the_first_release_has_an_unknown_cover(run):
    summary = {key: value for key, value in run().summary.items() if key not in ("cover", "checked")}
    assert verdict(summary)[1].endswith("What the map covers is not known.")


def test_the_reference_route_that_leaves_its_extract(shared):
    assert utm.run(shared / "faults/files/edge.toml").summary["cover"]["buildings"] == 0
