"""Each format gives the same ground, and what is not ground is never taken for it."""

import json
import math
import zipfile

import numpy as np
import pytest
import rasterio
from PIL import Image
from pyproj import CRS
from samples import collection, ed269, volume
from slopes import PLACES, TRIP, ascii_grid, elevations, grid, hillside, run_over, write_tif

import utm
from utm.formats.common.frame import Frame
from utm.formats.common.geoid import geoid_offsets
from utm.formats.terrain import read_terrain
from utm.formats.terrain.grids import Area
from utm.model import Layer
from utm.model.geometry import Bounds

TRUE = hillside(*PLACES.T)
FOOT = 0.3048


def geotiff(folder):
    return [{"path": write_tif(folder / "a.tif", *grid())}]


def in_feet(folder):
    values, transform = grid()
    return [{"path": write_tif(folder / "a.tif", values / FOOT, transform), "units": "ft"}]


def in_feet_by_its_own_word(folder):
    values, transform = grid()
    return [{"path": write_tif(folder / "a.tif", values / FOOT, transform, unit="US survey foot")}]


def projected(folder):
    frame = Frame("EPSG:3879")
    ((west, north),) = frame.project(np.array([[24.89, 60.195]]))
    x, y = np.meshgrid(west + 25 * (np.arange(240) + 0.5), north - 25 * (np.arange(240) + 0.5))
    values = hillside(*frame.lonlat(np.column_stack([x.ravel(), y.ravel()])).T).reshape(x.shape)
    return [{"path": write_tif(folder / "a.tif", values, rasterio.Affine(25, 0, west, 0, -25, north), frame.crs)}]


def two_layers(folder):
    return [{"path": write_tif(folder / f"{west}.tif", *grid(west, columns=60))} for west in (24.88, 24.94)]


def a_folder(folder):
    (folder / "tiles").mkdir()
    two_layers(folder / "tiles")
    return [{"path": "tiles"}]


def coarse_round_fine(folder):
    coarse = write_tif(folder / "coarse.tif", *grid(columns=30, rows=15, cell=0.004))
    return [{"path": coarse}, {"path": write_tif(folder / "fine.tif", *grid(24.935, 60.175, 20, 20, 0.0005))}]


def ascii_with_prj(folder):
    (folder / "a.asc").write_text(ascii_grid(*grid()))
    (folder / "a.prj").write_text(CRS(4326).to_wkt("WKT1_ESRI"))
    return [{"path": "a.asc"}]


def srtm(folder):
    lon, lat = np.meshgrid(np.linspace(24, 25, 1201), np.linspace(61, 60, 1201))
    np.rint(hillside(lon, lat).clip(1, 3000)).astype(">i2").tofile(folder / "N60E024.hgt")
    return [{"path": "N60E024.hgt"}]


def srtm_zipped(folder):
    srtm(folder)
    with zipfile.ZipFile(folder / "N60E024.SRTMGL3.hgt.zip", "w") as archive:
        archive.write(folder / "N60E024.hgt", "N60E024.hgt")
    return [{"path": "N60E024.SRTMGL3.hgt.zip"}]


def terrarium(folder):
    for x, y in np.ndindex(3, 3):
        x, y = x + 2330, y + 1184
        across, down = (np.array([x, y])[:, None] + (np.arange(256) + 0.5) / 256) / 2**12
        lon, lat = np.meshgrid(360 * across - 180, np.degrees(np.arctan(np.sinh(math.pi * (1 - 2 * down)))))
        code = np.rint((hillside(lon, lat).clip(1) + 32768) * 256).astype(int)
        (folder / f"web/12/{x}").mkdir(parents=True, exist_ok=True)
        Image.fromarray(np.dstack([code >> 16, code >> 8, code]).astype(np.uint8)).save(folder / f"web/12/{x}/{y}.png")
    return [{"path": "web"}]


def write_contours(folder, column, unit):
    lines = [
        {
            "type": "Feature",
            "properties": {column: level / unit},
            "geometry": {
                "type": "LineString",
                "coordinates": [
                    [24.94 + (level - 500 - 2000 * north) / 4000, 60.17 + north] for north in (-0.03, 0.03)
                ],
            },
        }
        for level in range(300, 700, 10)
    ]
    (folder / "lines.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": lines}))


def contours(folder):
    write_contours(folder, "ELEV_FT", FOOT)
    return [{"path": "lines.geojson"}]


@pytest.mark.parametrize(
    "write",
    [
        geotiff, in_feet, in_feet_by_its_own_word, projected, two_layers, a_folder, coarse_round_fine, ascii_with_prj,
        srtm, srtm_zipped, terrarium, contours,
    ],
)  # fmt: skip
def test_every_format_gives_the_same_ground(tmp_path, write):
    result = run_over(tmp_path, *write(tmp_path))
    tolerance = 0.5 if write in (srtm, srtm_zipped) else 0.05  # SRTM has whole metres
    np.testing.assert_allclose(elevations(result), TRUE, atol=tolerance)
    assert result.summary["flown"] == 1 and result.summary["checked"] == ["terrain"]
    assert not result.summary["warnings"]
    tracks = result.tracks
    np.testing.assert_allclose(tracks.z_amsl - tracks.z, hillside(tracks.lon, tracks.lat), atol=tolerance)


def test_a_whole_tile_is_read_by_window(tmp_path):
    assert run_over(tmp_path, *srtm(tmp_path)).airspace.terrain.elevations.size < 1201**2 / 100


@pytest.mark.parametrize(
    ("mark", "declared", "keys"),
    [(-32768, {}, {}), (0, {}, {}), (-999, {}, {}), (3e38, {}, {}), (7, {"nodata": 7}, {}), (490, {}, {"nodata": 490})],
)
def test_a_gap_is_flown_round_and_no_pad_is_used_in_it(tmp_path, mark, declared, keys):
    values, transform = grid()
    values[27:32, 58:62] = mark
    layer = {"path": write_tif(tmp_path / "a.tif", values, transform, **declared)} | keys
    result = run_over(tmp_path, layer, trips=[TRIP, "24.93,60.17,24.94,60.1705"])
    assert np.isnan(elevations(result, [[24.94, 60.1705]])).all()
    assert result.flights.status.tolist() == ["arrived", "denied"] and "unknown" in result.flights.reason[1]
    assert result.summary["checked"] == ["terrain"] and result.tracks.z.notna().all()
    assert any("unknown in" in warning for warning in result.summary["warnings"])


def test_a_shore_at_zero_is_ground_and_the_floor_of_the_sea_is_not(tmp_path):
    values, transform = grid()
    for name, depth in ("shore.tif", 0), ("deep.tif", -1000):
        layer = {"path": write_tif(tmp_path / name, np.maximum(values - 500, depth), transform)}
        result = run_over(tmp_path, layer)
        np.testing.assert_allclose(elevations(result)[[0, 2]], [0, TRUE[2] - 500], atol=0.01)
        assert any("floor of the sea" in each for each in result.summary["warnings"]) == bool(depth)
    np.testing.assert_allclose(elevations(run_over(tmp_path, layer | {"lowest_m": -430})), TRUE - 500, atol=0.01)


def test_what_is_assumed_is_said(tmp_path):
    write_contours(tmp_path, "ELEVATION", 1)
    (tmp_path / "a.asc").write_text(ascii_grid(*grid()))
    for name, doubt in ("lines.geojson", "taken as metres"), ("a.asc", "states no crs"):
        result = run_over(tmp_path, {"path": name})
        np.testing.assert_allclose(elevations(result), TRUE, atol=0.05)
        assert doubt in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.asc", ascii_grid(*grid())[:-400], "cut short"),
        ("a.asc", ascii_grid(*grid()) + "x", "not a number"),
        ("a.asc", "1 2 3", "the header must give"),
        ("a.asc", ascii_grid(*grid(west=10)), "no elevation near the flights"),
        ("tile.hgt", "", "placed by its name"),
        ("N60E024.hgt", "short", "not an SRTM tile"),
        ("tile.png", "", "placed by its name"),
        ("12_2331_1185.png", "no picture", "not a PNG"),
        ("a.geojson", collection({"level": 4}), "name its column of elevations"),
        ("a.geojson", collection({"elev": "high"}), "feature 1: its elev 'high' is not a number"),
    ],
    ids=lambda value: value[:16],
)
def test_bad_terrain_is_refused_with_its_file(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(utm.InputError, match=f"{name}.*{message}"):
        run_over(tmp_path, {"path": name})


def test_a_raster_whose_map_is_in_feet_must_state_its_unit(tmp_path):
    write_tif(tmp_path / "a.tif", np.ones((9, 9)), rasterio.Affine(30, 0, 6e6, 0, -30, 2.1e6), "EPSG:2227")
    with pytest.raises(utm.InputError, match="Give units"):
        utm.inspect(tmp_path / "a.tif", "terrain")
    assert utm.inspect(tmp_path / "a.tif", "terrain", {"units": "ft"})["items"][0]["highest_m"] == 0.3


def test_a_surface_model_does_not_count_its_buildings_twice(tmp_path):
    values, transform = grid(24.91, 60.19, 600, 400, 0.0001)
    values[:] = 100
    (tmp_path / "block.geojson").write_text(collection({"height": 50}))
    block = {"role": "buildings", "path": "block.geojson"}
    bare = run_over(tmp_path, {"path": write_tif(tmp_path / "bare.tif", values, transform)}, block)
    values[150:250, 250:350] += 50
    layer = {"path": write_tif(tmp_path / "roofs.tif", values, transform), "surface": True}
    for result in bare, run_over(tmp_path, layer, block):
        assert result.airspace.buildings.tops(np.nan) == pytest.approx([150])
        assert result.summary["flown"] == 1 and result.tracks.z_amsl.max() >= 160


def test_a_building_stands_on_the_highest_ground_under_it(tmp_path):
    (tmp_path / "block.geojson").write_text(collection({"height": 20}))
    result = run_over(tmp_path, *geotiff(tmp_path), {"role": "buildings", "path": "block.geojson"})
    assert result.airspace.buildings.tops(np.nan) == pytest.approx([hillside(24.945, 60.175) + 20], abs=0.01)


def test_a_point_is_a_mast_with_no_roof_and_no_cover(tmp_path):
    mast = collection({"height": "420 ft"}, geometry={"type": "Point", "coordinates": [24.94, 60.171]})
    (tmp_path / "mast.geojson").write_text(mast)
    layers = *geotiff(tmp_path), {"role": "buildings", "path": "mast.geojson"}
    result = run_over(tmp_path, *layers, trips=[TRIP, "24.93,60.17,24.94,60.171"])
    (place,) = Frame(result.airspace.crs).project(np.array([[24.94, 60.171]]))
    assert np.hypot(result.tracks.x - place[0], result.tracks.y - place[1]).min() > 40
    assert "within the reach of" in result.flights.reason[1]
    assert result.summary["cover"]["buildings"] is None and "a mast or a crane" in result.summary["warnings"][0]


def test_an_extract_gives_its_masts(inspect):
    tags = '<tag k="man_made" v="mast"/><tag k="height" v="80"/>'
    extract = f'<osm version="0.6"><node id="1" lat="60.17" lon="24.94">{tags}</node></osm>'
    assert [each["height_m"] for each in inspect("a.osm", extract, "buildings")["parts"]] == [80]


@pytest.mark.parametrize(
    ("limits", "lowest", "highest"),
    [
        ({"lower": 565, "upper": 900, "floor": "AMSL", "top": "AMSL"}, -np.inf, 565),
        ({"lower": 0, "upper": 575, "top": "AMSL"}, 575, np.inf),
        ({"lower": 585, "upper": 900, "floor": "WGS84", "top": "AMSL"}, -np.inf, 585 - 17.88),
    ],
)
def test_a_zone_above_the_sea_is_passed_at_its_true_height(tmp_path, limits, lowest, highest):
    (tmp_path / "zone.json").write_text(ed269(volume(**limits)))
    result = run_over(tmp_path, *geotiff(tmp_path), {"role": "zones", "path": "zone.json"})
    inside = result.tracks[result.tracks.lon.between(24.935, 24.945) & result.tracks.lat.between(60.165, 60.175)]
    assert len(inside) > 30 and inside.z_amsl.between(lowest, highest).all()
    assert result.zones.upper_ref.tolist() == ["AMSL"] and not result.summary["zone_violations"]


def test_a_zone_whose_top_is_under_the_ground_is_closed(tmp_path):
    (tmp_path / "zone.json").write_text(ed269(volume(0, 120, top="AMSL")))
    result = run_over(tmp_path, *geotiff(tmp_path), {"role": "zones", "path": "zone.json"})
    assert result.airspace.zones.upper == [np.inf] and "cannot be right" in result.summary["warnings"][0]


def test_other_traffic_is_above_the_ground_unless_it_says_otherwise(tmp_path):
    track = [[0, 24.93, 60.175, 700], [100, 24.95, 60.175, 700]]
    events = [{"type": "traffic", "name": name, "track": track, "reference": name} for name in ("AGL", "AMSL")]
    following, level = run_over(tmp_path, *geotiff(tmp_path), events=events).airspace.traffic
    assert following.points[[0, -1], 2] == pytest.approx([1170, 1250], abs=0.01) and (level.points[:, 2] == 700).all()


def test_the_geoid_has_its_published_values():
    places = np.array([[-122.4194, 37.7749], [16.3738, 48.2082], [0, 0], [179.99, 10], [-179.99, 10]])
    *known, before, after = geoid_offsets(places)
    assert known == pytest.approx([-32.24, 44.81, 17.16], abs=0.011) and before == pytest.approx(after, abs=0.05)


@pytest.mark.parametrize(
    ("name", "keys", "place", "lowest", "highest"),
    [
        ("terrain/N42E001.hgt.zip", {}, (1.521667, 42.506667), 1023.9, 1024.1),
        ("terrain/colorado_srtm3.asc", {}, (-105.45, 40.15), 2590, 2620),
        ("terrain/mackay_geographic.tif", {}, (-113.6, 43.9), 1780, 1795),
        ("terrain/mackay_some_nodata.tif", {}, (-113.6, 43.9), 1780, 1795),
        ("terrain/helsinki_lapinlahti.tif", {}, (24.913, 60.168), 4.6, 5),
        ("terrain/terrarium_11_385_803.png", {}, (-112.3, 36.1), 715, 2489),
        ("terrain/sf_contours_5ft.zip", {"units": "ft"}, (-122.4547, 37.7383), 277, 280),
        ("terrain_pkg/n37_w123_srtm1.tif", {}, (-122.4475, 37.751667), 263.9, 264.1),
    ],
)
def test_real_files_have_their_spot_values(shared, name, keys, place, lowest, highest):
    frame = Frame.around(np.array([place]), [""])
    point = frame.project(np.array([place]))
    layer = Layer(role="terrain", path=shared / "data/world" / name, **keys)
    terrain = read_terrain([layer], Area(frame, Bounds.around(point, 800)), lambda warning: None)
    assert lowest <= terrain.elevation_at(point).item() <= highest


@pytest.mark.parametrize(
    ("name", "unknown", "highest"),
    [("N42E001.hgt.zip", 7652, 3100), ("mackay_geographic.tif", 413, 3627.92), ("terrarium_11_385_803.png", 0, 2488.95),
     ("mackay_some_nodata.tif", 10, None), ("helsinki_lapinlahti.tif", 0, 10.99)],
)  # fmt: skip
def test_real_files_have_their_gaps(shared, name, unknown, highest):
    (item,) = utm.inspect(shared / "data/world/terrain" / name, "terrain")["items"]
    assert item["unknown_cells"] == unknown and item["highest_m"] == (highest or item["highest_m"])
