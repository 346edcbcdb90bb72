"""Each of the small inputs that were once misread or refused gives its right value."""

import pytest

import utm


@pytest.fixture
def files(shared):
    return shared / "faults/files"


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("g_atz.txt", {}, [(0, 762), (0, 2895.6)]),
        ("ceiling_unit.geojson", {}, [(0, 304.8)]),
        ("floor_ft.geojson", {"floor": "floor_ft", "height": "top_ft"}, [(45.72, 609.6)]),
        ("floor_m.geojson", {}, [(1500, 4000)]),
        ("limit_altitude.geojson", {}, [(457.2, 1676.4), (0, 50)]),
        ("ed318_no_uom.geojson", {}, [(80, 700)]),
        ("flat_unit.geojson", {}, [(0, 50)]),
        ("flat_uom.geojson", {}, [(0, 50)]),
        ("openaip.geojson", {}, [(1066.8, 2895.6)]),
        *(
            (f"oa_{each}.txt", {}, [(0, 609.6)])
            for each in ("trailing_dot", "semicolon", "ap_aw", "style_block", "midnight", "aa_none")
        ),
        ("oa_centre_carried.txt", {}, [(0, 609.6), (0, 274.32)]),
        ("esri.json", {}, [(60.96, None)]),
    ],
)
def test_zones(files, name, keys, expected):
    found = utm.inspect(files / name, "zones", keys)
    assert [(each["lower_m"], each["upper_m"]) for each in found["items"]] == expected
    assert not any(each["may_enter"] for each in found["items"]) and "not understood" not in str(found["warnings"])


@pytest.mark.parametrize(
    ("name", "role", "keys", "key", "expected"),
    [
        ("point_buffers.geojson", "zones", {"radius": "Bufferzone"}, "radius_m", [3000, 150]),
        ("levels_word.osm", "buildings", {}, "height_m", [30, 14]),
        ("underground.osm", "buildings", {}, "height_m", []),
        ("dof.csv", "buildings", {}, "height_m", [128.016]),
        ("latdeg.csv", "depots", {}, "area_m2", [0, 0]),
        ("ms.geojsonl", "buildings", {}, "height_m", [30, 12.5]),
        ("google.csv.gz", "buildings", {}, "height_m", [30]),
        ("heightroof.geojson", "buildings", {"height": "heightroof", "units": "ft"}, "height_m", [186.6595]),
        ("pickup_datetime.csv", "flights", {}, "departure", [28_800]),
        ("date_month_name.csv", "flights", {}, "departure", [28_800]),
    ],
)
def test_other_files(files, name, role, keys, key, expected):
    assert [each[key] for each in utm.inspect(files / name, role, keys)["items"]] == expected


@pytest.mark.parametrize(
    ("name", "goes_round"), [("g_atz", True), ("ceiling_unit", True), ("floor_m", False), ("openaip", False)]
)
def test_scenarios_with_zones(files, name, goes_round):
    summary = utm.run(files / f"{name}.toml").summary
    assert summary["flown"] == 1 and (summary["detour"] > 0.05) == goes_round


def test_an_edge_of_the_map_and_generated_pads(files):
    assert "buildings" not in utm.run(files / "edge.toml").summary["checked"]
    assert utm.run(files / "gen_pads.toml").summary["flown"] == 20
