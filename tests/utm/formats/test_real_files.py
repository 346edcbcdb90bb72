"""Published files, against the counts and values that their sources give."""

import math

import pytest

import utm

COUNTS = {
    "zones": {
        "zones/ed269/geo-awareness-che-1.json": 6,
        "zones/ed269/cis_source_sample_ed269.json": 1,
        "zones/ed318/cis_source_sample_ed318.json": 3,
        "zones/ed318/Example_Collection.json": 2,
        "zones/ed318/Example_GeoZone_2_Layers.json": 1,
        "zones/ed318/Example_GeoZone_Circle.json": 1,
        "zones/ed318/spain-aero-representative-sample.geojson": 3,
        "zones/openair/Switzerland.txt": 334,
        "zones/openair/ksgu-airspaces.txt": 3,
        "zones/kml/CYPRUS_GEO_ZONES_MAP_ver09.kml": 141,
        "bayarea/faa_class_b_2014.geojson": 11,
        "bayarea/faa_class_c_2014.geojson": 8,
        "bayarea/faa_class_d_2014.geojson": 11,
        "bayarea/faa_part_time_uas_restrictions.geojson": 5,
        "vienna/geofences_big.gpkg": 24,
        "vienna/geofences.gpkg": 51,
        "vienna/total_airspace.gpkg": 1,
        "vienna/updated_constrained_airspace.gpkg": 1,
        "vienna/municipal_borders.gpkg": 23,
        "sf/parks.geojson": 222,
        "sf/neighborhoods.geojson": 41,
        "bayarea_pkg/counties.gpkg": 9,
    },
    "buildings": {
        "helsinki_pkg/Helsinki.osm.pbf": 494,
        "prague_pkg/bubenec.gpkg": 144,
        "sf/buildings_downtown_osm.geojson": 2096,
        "sf/udacity_colliders.csv": 3845,
        "vienna/bldgs.gpkg": 4596,
    },
    "population": {
        "bayarea/tracts_population_2018.zip": 1582,
        "bayarea_pkg/places_population.csv": 197,
        "bayarea_pkg/SF_demand_205_centroid_uniform_weight.csv": 205,
    },
    "water": {"bayarea_pkg/land_water_osm.geojson": 2, "bayarea_pkg/shoreline_gshhg.geojson": 19},
    "airports": {"bayarea_pkg/airports.csv": 161, "bayarea_pkg/runways.csv": 42},
    "pads": {
        "sf/health_care_facilities.csv": 78,
        "vienna/Vertiports.gpkg": 558,
        "bayarea_pkg/SF_store_site_16_longlat.csv": 16,
    },
    "flights": {"vienna/Flight_intention_very_low_40_0.csv": 1667, "vienna/Flight_intention_ultra_40_0.csv": 8274},
}


@pytest.fixture
def real(shared):
    return lambda name, role="zones", **keys: utm.inspect(shared / "data" / name, role, keys)


@pytest.mark.parametrize(("role", "name"), [(role, name) for role, files in COUNTS.items() for name in files])
def test_counts(real, role, name):
    found = real(name, role)
    assert found["count"] == COUNTS[role][name]
    assert not [warning for warning in found["warnings"] if "not understood" in warning]


def test_limits_and_areas_of_zones(real):
    swiss = real("zones/ed269/geo-awareness-che-1.json")["items"]
    assert len(swiss) == 10 and (swiss[0]["upper_m"], swiss[0]["upper_ref"], swiss[-1]["upper_m"]) == (
        6259,
        "AMSL",
        76.2,
    )
    assert swiss[0]["area_m2"] == pytest.approx(math.pi * 3000**2, rel=1e-3)
    badajoz, _, mixed = real("zones/ed318/spain-aero-representative-sample.geojson")["items"]
    assert (badajoz["lower_m"], mixed["lower_ref"], mixed["upper_m"], mixed["upper_ref"]) == (45, "AGL", 7468, "AMSL")
    circle = real("zones/openair/ksgu-airspaces.txt")["items"][0]
    assert (circle["area_m2"], circle["upper_m"]) == pytest.approx((math.pi * (4.5 * 1852) ** 2, 5486.1), rel=1e-3)
    core = real("bayarea/faa_class_b_2014.geojson")["items"][0]
    assert (core["kind"], core["lower_m"], core["upper_m"], core["upper_ref"]) == ("class_b", 0, 3048, "AMSL")
    assert {each["upper_m"] for each in real("bayarea/faa_part_time_uas_restrictions.geojson")["items"]} == {121.92}
    cyprus = [each["kind"] for each in real("zones/kml/CYPRUS_GEO_ZONES_MAP_ver09.kml")["items"]]
    assert (cyprus.count("prohibited"), cyprus.count("restricted")) == (28, 113)


def test_heights_people_layers_and_rasters(real, shared):
    downtown = real("sf/buildings_downtown_osm.geojson", "buildings")
    assert max(each["height_m"] for each in downtown["items"]) == 326
    assert "433 of 2,096" in downtown["warnings"][1]  # 432 give neither height nor levels, and one gives zero
    assert 12.13 in [each["height_m"] for each in real("helsinki_pkg/Helsinki.osm.pbf", "buildings")["items"]]
    tracts = real("bayarea/tracts_population_2018.zip", "population", value="POP2018", where={"COUNTYFP": "075"})
    assert (tracts["count"], tracts["total"]) == (196, 870_044)
    assert real("vienna/streets.gpkg", "highways", layer="edges")["count"] == 7340
    assert real("vienna/Distribution_centers.gpkg", "pads", crs="EPSG:4326")["count"] == 16
    blocks = real("gothenburg/DSM_KRbig.tif", "buildings", terrain=shared / "data/gothenburg/DEM_KRbig.tif")
    assert blocks["raster"] == {"width": 234, "height": 223} and 20 < max(e["height_m"] for e in blocks["items"]) < 58
    assert {each["value"] for each in real("gothenburg/landcover.tif", "cost")["items"]} == {1, 2, 5, 7}
    assert real("sf/nlcd2011_sf.tif", "water", where={"value": [11]})["count"] > 0


def test_a_metropolis_list_equals_its_converted_copy(real):
    raw = real("vienna/Flight_intention_very_low_40_0.csv", "flights")["items"]
    for ours, theirs in zip(raw, real("../scenarios/vienna_1667.csv", "flights")["items"], strict=True):
        assert ours | {"vehicle": ""} == pytest.approx(theirs, abs=1e-6)
