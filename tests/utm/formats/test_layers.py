"""Map layers: no obstacle may be dropped or shrunk in silence."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

from utm import InputError
from utm.formats.common.frame import Frame
from utm.formats.layers import read_airspace
from utm.model import Layer

CRS, X, Y = "EPSG:32635", 385_000, 6_672_000
BLOCK = shapely.box(X, Y, X + 100, Y + 50)


@pytest.fixture
def read(tmp_path):
    def write_and_read(role, shapes, columns=None, *, name="layer.gpkg", stored=CRS, **keys):
        features = gpd.GeoDataFrame(columns or {}, geometry=list(shapes), crs=CRS).to_crs(stored)
        (features.to_parquet if name.endswith("parquet") else features.to_file)(tmp_path / name)
        return write_and_read.again(role, name, **keys)

    def again(role, name, **keys):
        layers = [Layer(role=role, path=tmp_path / name, **keys)]
        bounds = (X - 1000, Y - 1000, X + 1000, Y + 1000)
        return getattr(read_airspace(layers, Frame(CRS), bounds, 500, write_and_read.warnings.append), role)

    write_and_read.again, write_and_read.warnings = again, []
    return write_and_read


@pytest.mark.parametrize(
    ("name", "stored"),
    [("a.geojson", 4326), ("a.shp", 3067), ("a.gpkg", 3857), ("a.parquet", 4258), ("a.shp.zip", 3879), ("a.fgb", 4326)],
)
def test_any_format_and_crs_gives_the_same_building(read, name, stored):
    buildings = read("buildings", [BLOCK], {"h": [42.5]}, name=name, stored=stored, height="h")
    assert buildings.shapes[0].hausdorff_distance(BLOCK) < 0.02 and buildings.upper.tolist() == [42.5]
    assert not read.warnings


def test_heights_with_units_and_missing_heights(read):
    heights = ["12 m", "100 ft", "7,5", None, "0"]
    buildings = read("buildings", [BLOCK] * 5, {"Height": heights}, default_height_m=25)
    assert buildings.upper == pytest.approx([12, 30.48, 7.5, 25, 25]) and "2 of 5 buildings" in read.warnings[0]
    with pytest.raises(InputError, match="feature 2: the height '12 yd'"):
        read("buildings", [BLOCK] * 2, {"height": ["3", "12 yd"]})
    with pytest.raises(InputError, match="Did you mean 'height'"):
        read("buildings", [BLOCK], {"height": [3]}, height="hieght")


def test_zone_limits_that_are_not_understood_close_the_zone(read):
    columns = {"low": ["30", None, "low", "90"], "top": ["120", None, "50", "60"]}
    zones = read("zones", [BLOCK] * 4, columns, floor="low", height="top")
    assert zones.lower.tolist() == [30, -np.inf, -np.inf, -np.inf] and zones.upper.tolist() == [
        120,
        np.inf,
        np.inf,
        np.inf,
    ]
    assert "feature 3" in read.warnings[0] and "2 in all" in read.warnings[0]
    assert read("zones", [BLOCK], {"height": [5]}).upper == np.inf  # a column counts only when it is named


def test_points_and_missing_shapes_are_not_dropped(read):
    with pytest.raises(InputError, match="feature 2: a Point has no area.*radius_m"):
        read("zones", [BLOCK, shapely.Point(X, Y)])
    with pytest.raises(InputError, match="a Point has no area"):
        read("zones", [shapely.GeometryCollection([BLOCK, shapely.Point(X - 50, Y)])])
    assert (
        100 <= read("zones", [shapely.Point(X, Y)], radius_m=100).shapes[0].exterior.distance(shapely.Point(X, Y)) < 101
    )
    with pytest.raises(InputError, match="feature 2: there is no usable geometry"):
        read("buildings", [BLOCK, None])
    assert len(read("zones", [BLOCK, None], skip_broken=True).shapes) == 1 and "skipped" in read.warnings[0]


def test_invalid_polygons_are_repaired_without_losing_area(read):
    angles = np.arange(6) * 4 * np.pi / 5
    star = shapely.Polygon(np.column_stack([X + 100 * np.cos(angles), Y + 100 * np.sin(angles)]))
    (zone,) = read("zones", [star]).shapes
    assert zone.is_valid and zone.contains(shapely.Point(X, Y))


def test_long_edges_keep_their_course_and_far_features_are_left_out(read, tmp_path):
    shapes = [shapely.box(0, 60.17, 50, 70), shapely.box(-80, 35, -79, 36)]
    gpd.GeoDataFrame(geometry=shapes, crs=4326).to_file(tmp_path / "wide.geojson")
    (zone,) = read.again("zones", "wide.geojson").shapes
    on_edge = shapely.points(Frame(CRS).project(np.array([[24.92, 60.17], [24.94, 60.17]])))
    assert zone.boundary.distance(on_edge).max() < 0.01


def test_cut_population_polygons_keep_their_density(read):
    population = read("population", [shapely.box(X, Y, X + 10_000, Y + 1000)], {"n": [1000]}, value="n")
    assert population.values / shapely.area(population.shapes) == pytest.approx(1e-4)
    with pytest.raises(InputError, match="feature 1: n is 'many'"):
        read("population", [BLOCK], {"n": ["many"]}, value="n")


def test_where_picks_features_and_an_empty_layer_warns(read):
    columns = {"kind": ["a", "b", None], "code": [1.0, 2.0, 3.0]}
    assert len(read("zones", [BLOCK] * 3, columns, where={"kind": "*"}).shapes) == 2
    assert len(read("zones", [BLOCK] * 3, columns, where={"code": [1, 3]}).shapes) == 2 and not read.warnings
    assert not len(read("zones", [BLOCK] * 3, columns, where={"kind": "c"}).shapes)
    assert "no effect" in read.warnings[0]


def test_a_missing_or_impossible_crs_names_the_key(read, tmp_path):
    read("zones", [BLOCK], name="a.shp")
    (tmp_path / "a.prj").unlink()
    for keys in {}, {"crs": "EPSG:4326"}, {"crs": "metres"}:
        with pytest.raises(InputError, match="crs"):
            read.again("zones", "a.shp", **keys)
    assert read.again("zones", "a.shp", crs=CRS).shapes[0].equals(BLOCK)


def test_a_file_with_several_layers_needs_one_named(read, tmp_path):
    for name in "streets", "houses":
        gpd.GeoDataFrame(geometry=[BLOCK], crs=CRS).to_file(tmp_path / "two.gpkg", layer=name)
    with pytest.raises(InputError, match="'streets', 'houses'"):
        read.again("zones", "two.gpkg")
    assert len(read.again("zones", "two.gpkg", layer="houses").shapes) == 1
    (tmp_path / "junk.gpkg").write_text("junk")
    with pytest.raises(InputError, match="junk.gpkg: not a vector file"):
        read.again("zones", "junk.gpkg")


def test_a_feature_that_gdal_would_skip_is_read(read, tmp_path):
    read("zones", [BLOCK, BLOCK], name="a.geojson", stored=4326)
    path = tmp_path / "a.geojson"
    path.write_text(path.read_text().replace('"Feature"', '"feature"', 1))
    assert len(read.again("zones", "a.geojson").shapes) == 2


def test_numbers_in_a_table_with_decimal_commas(read, tmp_path):
    (tmp_path / "a.csv").write_text("lon;lat;People\n24,93;60,17;12,5")
    assert read.again("population", "a.csv", value="People").values.tolist() == [12.5]
    (tmp_path / "a.csv").write_text("lon;lat;People\n24,93;60,17;4.135")
    with pytest.raises(InputError, match="line 2.*thousands"):
        read.again("population", "a.csv", value="People")
