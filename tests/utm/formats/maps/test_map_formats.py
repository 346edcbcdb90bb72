"""Rasters, OpenStreetMap, archives and tables of shapes."""

import json
import zipfile

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from samples import HEADER, PADS, RING, RING_M2, collection

import utm
from utm import InputError

OSM = """<?xml version="1.0"?>
<osm version="0.6">{nodes}
<way id="1">{ring}<tag k="building" v="yes"/><tag k="height" v="12.13 m"/></way>
<way id="2">{ring}<tag k="building" v="house"/><tag k="building:levels" v="4"/></way>
<way id="3">{ring}<tag k="building:part" v="yes"/><tag k="height" v="70"/></way>
<way id="4">{ring}<tag k="landuse" v="military"/></way>
<way id="5">{ring}<tag k="natural" v="water"/></way>
</osm>""".format(
    nodes="".join(f'<node id="{k}" lon="{lon}" lat="{lat}"/>' for k, (lon, lat) in enumerate(RING[:4], 1)),
    ring="".join(f'<nd ref="{k}"/>' for k in (1, 2, 3, 4, 1)),
)


def heights(found):
    return [each["height_m"] for each in found["items"]]


@pytest.fixture
def tiff(tmp_path):
    def write(name, values, cell=10, crs="EPSG:3067", nodata=None):
        values, corner = np.array(values, "float32"), Affine(cell, 0, 385_600, 0, -cell, 6_672_300)
        with rasterio.open(
            tmp_path / name, "w", "GTiff", *values.shape[::-1], 1, crs, corner, "float32", nodata
        ) as file:
            file.write(values, 1)
        return tmp_path / name

    return write


def test_openstreetmap_by_role(inspect):
    found = inspect("a.osm", OSM, "buildings")
    assert (found["count"], heights(found), found["parts"][0]["height_m"]) == (2, [12.13, 14], 70)
    assert inspect("a.osm", OSM, "water")["count"] == inspect("a.osm", OSM, where={"landuse": "military"})["count"] == 1
    with pytest.raises(InputError, match="say which of its features are zones"):
        inspect("a.osm", OSM)


def test_a_building_that_the_extract_cuts_stays_as_a_sliver(inspect):
    found = inspect(
        "a.osm", OSM.replace('<nd ref="3"/><nd ref="4"/><nd ref="1"/>', '<nd ref="9"/><nd ref="1"/>', 1), "buildings"
    )
    assert found["count"] == 2 and found["items"][0]["area_m2"] < 200


def test_heights_as_lists_feet_and_levels(inspect):
    cells = [{"height": each} for each in ("12;15", [9, 20], "10'6\"", "20-25", "1,200 ft")] + [{"levels": "3"}, {}]
    found = inspect("a.geojson", collection(*cells), "buildings", level_height_m=4)
    assert heights(found) == [15, 20, 3.2004, 25, 365.76, 12, 30] and len(found["warnings"]) == 2
    assert heights(inspect("a.geojson", collection({"height_ft": 100}), "buildings")) == [30.48]
    for odd in "1,200", 4500, "12 yd":
        with pytest.raises(InputError, match="feature 1: the height"):
            inspect("a.geojson", collection({"height": odd}), "buildings")
    assert heights(inspect("a.geojson", collection({"height": "tall"}), "buildings", skip_broken=True)) == [30]


def test_tables_of_wkt_addresses_and_boxes(inspect):
    found = inspect("a.csv", f'Height;WKT\n7,5;"{shapely.Polygon(RING).wkt}"', "buildings")
    assert heights(found) == [7.5] and found["items"][0]["area_m2"] == pytest.approx(RING_M2, rel=5e-4)
    assert inspect("a.csv", 'Name,Location\nA,"1 Street\n(60.17, 24.94)"', "pads")["bounds"][:2] == [24.94, 60.17]
    boxes = "lat0 60.17, lon0 24.94\nposX,posY,posZ,halfSizeX,halfSizeY,halfSizeZ\n1114,0,20,5,10,20"
    found = inspect("a.csv", boxes, "buildings")
    assert heights(found) == [40] and found["bounds"][1] == pytest.approx(60.18, abs=1e-4)


def test_web_mercator_is_not_taken_for_metres_and_a_wrong_crs_is_caught(inspect, tmp_path):
    shapes = gpd.GeoDataFrame(geometry=[shapely.Polygon(RING)], crs=4326)
    shapes.to_crs(3857).to_file(tmp_path / "a.gpkg")
    assert inspect("a.gpkg", None)["items"][0]["area_m2"] == pytest.approx(RING_M2, rel=5e-4)
    shapes.to_file(tmp_path / "b.gpkg")
    for name, crs in ("a.gpkg", "EPSG:32635"), ("b.gpkg", "EPSG:3857"), ("b.gpkg", "EPSG:32635"):
        with pytest.raises(InputError, match="cannot be in.*crs key"):
            inspect(name, None, crs=crs)


def test_an_archive_of_shapefiles_in_a_folder(inspect, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in "buildings", "sheds":
            gpd.GeoDataFrame(geometry=[shapely.Polygon(RING)], crs=4326).to_file(tmp_path / f"{name}.shp")
            for part in tmp_path.glob(f"{name}.*"):
                archive.write(part, f"city/{part.name}")
    assert "Only 'buildings' is read" in inspect("a.zip", None, "buildings")["warnings"][0]
    assert inspect("a.zip", None, layer="*")["count"] == 2
    (tmp_path / "sheds.dbf").unlink()
    with pytest.raises(InputError, match=".dbf is missing"):
        inspect("sheds.shp", None)


def test_surface_minus_terrain(inspect, tiff):
    surface = np.full((6, 6), 101.0)
    surface[1:3, 1:4], surface[5, 5] = 145.5, -3.4e38
    tiff("surface.tif", surface)
    found = inspect("surface.tif", None, "buildings", terrain=tiff("ground.tif", np.full((3, 3), 100), cell=20))
    assert {each["height_m"]: round(each["area_m2"], -1) for each in found["items"]} == {45.5: 600, 30: 100}
    assert "has no height" in found["warnings"][0]
    tiff("sea.tif", surface[:5])
    assert "terrain key" in inspect("sea.tif", None, "buildings")["warnings"][0]


def test_pooling_a_large_raster_loses_no_mast_and_no_people(inspect, tiff):
    values = np.zeros((1500, 1500))
    values[701, 33] = 150
    tiff("a.tif", values, cell=1)
    assert heights(inspect("a.tif", None, "buildings")) == [150]
    assert inspect("a.tif", None, "population")["total"] == 150
    assert inspect("a.tif", None, "population", density=True)["total"] == pytest.approx(150e-6, rel=2e-3)


def test_land_cover_as_water_and_as_cost(inspect, tiff):
    tiff("a.tif", [[11, 11, 24], [41, 0, 24]], nodata=0)
    assert inspect("a.tif", None, "water", where={"value": [11]})["items"][0]["area_m2"] == pytest.approx(200, rel=1e-3)
    found = inspect("a.tif", None, "cost", classes={"24": 4, "11": 0.5})
    assert [each["value"] for each in found["items"]] == [0.5, 4, 1] and "classes 41" in found["warnings"][0]
    tiff("b.tif", [[1.0]], crs=None)
    with pytest.raises(InputError, match="crs key"):
        inspect("b.tif", None, "cost")


def test_rasters_take_effect_in_a_run(tiff, tmp_path):
    tower = np.zeros((40, 40))
    tower[5:35, 10:14] = 200
    layers = [
        {"role": "buildings", "path": tiff("tower.tif", tower)},
        {"role": "population", "path": tiff("people.tif", np.ones((40, 40)))},
        {"role": "cost", "path": tiff("cover.tif", np.full((40, 40), 7)), "classes": {"7": 1.1}},
    ]
    (tmp_path / "flights.csv").write_text(f"{HEADER}\na,{PADS},0")
    (tmp_path / "s.toml").write_text('[flights]\npath = "flights.csv"\n[policy]\nrouting = "direct"')
    result = utm.run(tmp_path / "s.toml", tmp_path / "out", overrides={"layers": layers})
    assert result.summary["detour"] > 0.005 and not result.summary["building_violations"]
    assert result.airspace.population.values.sum() == pytest.approx(1600)
    assert utm.Planner.open(tmp_path / "out").scenario.layers[2].classes == {7: 1.1}


def test_check_reports_every_problem_at_once_and_draws_the_rest(starter):
    (starter.parent / "flights.csv").write_text(
        f"{HEADER}\na,{PADS},0\na,{PADS},0\nb,{PADS},soon\nc,24.94,60.17,24.9,60.17,0"
    )
    (starter.parent / "zones.geojson").write_text(collection({}))
    (starter.parent / "bad.gpkg").write_text("junk")
    layers = [{"role": "zones", "path": name} for name in ("absent.kml", "bad.gpkg", "zones.geojson")]
    overrides = {"layers": [*layers, {"role": "lava"}], "policy.separaton_m": 3, "wind.max_m_s": -1}
    found = utm.check(starter, starter.parent, overrides=overrides)
    words = "separaton_m", "wind.max_m_s", "layers[3].role", "absent.kml", "bad.gpkg", "line 3: the id", "line 4: dep"
    assert all(any(each in line for line in found.errors) for each in words), found.errors
    assert found.understood["zones"] == 1 and found.picture.stat().st_size > 20_000
    assert "Flight c would be denied" in found.warnings[0]


def test_a_scenario_with_windows_paths(starter):
    (starter.parent / "new").mkdir()
    (starter.parent / "flights.csv").rename(starter.parent / "new/flights.csv")
    starter.write_bytes('name = "Töölö"\r\n[flights]\r\npath = ".\\new\\flights.csv"\r\n'.encode("cp1252"))
    assert not utm.check(starter).errors


def test_inspect_prints_json(tmp_path, capsys):
    from utm.cli import app

    (tmp_path / "a.geojson").write_text(collection({"name": "[bold]x", "h": "9 m"}))
    arguments = ["inspect", str(tmp_path / "a.geojson"), "--role", "buildings", "--height", "h"]
    app([*arguments, "--json"], standalone_mode=False)
    assert heights(json.loads(capsys.readouterr().out)) == [9]
    app(arguments, standalone_mode=False)
    assert "[bold]x" in capsys.readouterr().out
