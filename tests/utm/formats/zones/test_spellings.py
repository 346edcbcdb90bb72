"""One set of zones, in every format and spelling, and with a record damaged at random."""

import csv
import gzip
import io
import json
import re
import zipfile
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pytest
import shapely

from utm import InputError
from utm.formats.common.frame import Frame
from utm.formats.layers import read_airspace
from utm.formats.zones.placing import Setting
from utm.model import Layer

FOOT_M = 0.3048
TRIES = 30
FRAME = Frame("EPSG:32632")
BOUNDS = (*FRAME.project(np.array([[9.9, 49.9]]))[0], *FRAME.project(np.array([[10.3, 50.3]]))[0])


class Zone(NamedTuple):
    name: str
    kind: str
    ring: list
    feet: tuple
    references: tuple

    @property
    def metres(self):
        return [round(FOOT_M * each, 4) for each in self.feet]

    @property
    def polygon(self):
        return {"type": "Polygon", "coordinates": [self.ring]}


def drawn(seed):
    random = np.random.default_rng(seed)
    zones = []
    for number in range(4):
        angles = -np.arange(5) * 2 * np.pi / 5 + random.uniform(0, 1, 5)
        seconds = np.rint([36_000 + 200 * number, 180_200] + 70 * np.column_stack([np.cos(angles), np.sin(angles)]))
        floor = 100 * int(random.integers(1, 9))
        feet = floor, floor + 100 * int(random.integers(10, 30))
        references = tuple(random.choice(["AGL", "AMSL"], 2).tolist())
        ring = (np.vstack([seconds, seconds[0]]) / 3600).tolist()
        zones.append(
            Zone(
                f"Zone {'ABCD'[number]}",
                str(random.choice(["prohibited", "restricted", "danger"])),
                ring,
                feet,
                references,
            )
        )
    return zones


def sides(zone, pattern, values, **others):
    """Each limit's value, and any other facts of it, under names made from a pattern."""
    facts = {"name": zone.name, "restriction": zone.kind.upper()}
    for place, side in enumerate(("lower", "upper")):
        facts[pattern.format(side)] = values[place]
        facts |= {f"{side}{ending}": each if isinstance(each, str) else each[place] for ending, each in others.items()}
    return facts


SPELLINGS = {
    "text": lambda z: sides(z, "{}", [f"{feet} ft {each}" for feet, each in zip(z.feet, z.references, strict=True)]),
    "camel": lambda z: sides(z, "{}Limit", z.metres, Reference=z.references) | {"unit": "M"},
    "uom": lambda z: sides(z, "{}", z.feet, Ref=z.references) | {"uom": "FT"},
    "in the name": lambda z: sides(z, "{}_ft", z.feet, _ref=z.references),
    "wfs": lambda z: sides(z, "{}_limit_altitude", z.feet, _limit_unit="F", _limit_alt_ref=z.references),
    "faa": lambda z: sides(
        z, "{}_VAL", z.feet, _UOM="FT", _CODE=[{"AGL": "SFC", "AMSL": "MSL"}[each] for each in z.references]
    ),
    "openaip": lambda z: {
        "name": z.name,
        "icaoClass": 8,
        "type": {"restricted": 1, "danger": 2, "prohibited": 3}[z.kind],
        **{
            f"{side}Limit": {"value": feet, "unit": 1, "referenceDatum": int(reference == "AMSL")}
            for side, feet, reference in zip(("lower", "upper"), z.feet, z.references, strict=True)
        },
    },
}


def listed(zones, spell):
    return [{"type": "Feature", "properties": spell(each), "geometry": each.polygon} for each in zones]


def flat(facts):
    return {key: json.dumps(value) if isinstance(value, dict) else value for key, value in facts.items()}


def as_csv(zones, spell):
    text = io.StringIO()
    rows = [flat(spell(each)) | {"WKT": shapely.Polygon(each.ring).wkt} for each in zones]
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def as_kml(zones, spell):
    def placemark(zone):
        data = "".join(
            f'<Data name="{key}"><value>{value}</value></Data>\n' for key, value in flat(spell(zone)).items()
        )
        ring = " ".join(f"{lon},{lat}" for lon, lat in zone.ring)
        shell = f"<outerBoundaryIs><LinearRing><coordinates>{ring}</coordinates></LinearRing></outerBoundaryIs>"
        body = f"<name>{zone.name}</name><ExtendedData>{data}</ExtendedData><Polygon>{shell}</Polygon>"
        return f"<Placemark>{body}</Placemark>"

    return f"<kml><Document>{''.join(map(placemark, zones))}</Document></kml>"


def as_openair(zones):
    def angle(degrees):
        minutes, seconds = divmod(round(degrees * 3600), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"

    lines = []
    for zone in zones:
        lines += ["", "AC UNC", f"AY {zone.kind[0].upper().replace('D', 'Q')}", f"AN {zone.name}"]
        lines += [
            f"{key} {feet}ft {each}" for key, feet, each in zip(("AL", "AH"), zone.feet, zone.references, strict=True)
        ]
        lines += [f"DP {angle(lat)} N {angle(lon)} E" for lon, lat in zone.ring]
    return "\n".join(lines)


def as_ed269(zones):
    def volume(zone):
        return sides(zone, "{}Limit", zone.feet, VerticalReference=zone.references) | {"uomDimensions": "FT"}

    return json.dumps(
        {
            "UASZoneList": [
                sides(z, "x", "xx") | {"geometry": [volume(z) | {"horizontalProjection": z.polygon}]} for z in zones
            ]
        },
        indent=1,
    )


def as_ed318(zones):
    found = listed(zones, lambda zone: {"name": [{"text": zone.name, "lang": "en"}], "type": zone.kind.upper()})
    for feature, zone in zip(found, zones, strict=True):
        feature["geometry"] = zone.polygon | {"layer": sides(zone, "{}", zone.metres, Reference=zone.references)}
    return json.dumps({"features": found}, indent=1)


CONTAINERS = {
    "a.geojson": lambda zones, spell: json.dumps(
        {"type": "FeatureCollection", "features": listed(zones, spell)}, indent=1
    ),
    "a.geojsonl": lambda zones, spell: "\n".join(map(json.dumps, listed(zones, spell))),
    "list.json": lambda zones, spell: json.dumps(
        [spell(each) | {"geometry": each.polygon} for each in zones], indent=1
    ),
    "esri.json": lambda zones, spell: json.dumps(
        {
            "spatialReference": {"wkid": 4326},
            "features": [{"attributes": spell(z), "geometry": {"rings": [z.ring]}} for z in zones],
        },
        indent=1,
    ),
    "a.csv": as_csv,
    "a.kml": as_kml,
}
OWN_FORMATS = {"a.txt": as_openair, "ed269.json": as_ed269, "ed318.json": as_ed318}


def assert_read_back(found, zones):
    assert not found["warnings"]
    for item, zone in zip(found["items"], zones, strict=True):
        assert (item["name"], item["kind"], item["may_enter"]) == (zone.name, zone.kind, False)
        assert [item["lower_m"], item["upper_m"]] == zone.metres
        assert (item["lower_ref"], item["upper_ref"]) == zone.references
        area = gpd.GeoSeries([shapely.Polygon(zone.ring)], crs=4326).to_crs(6933).area.item()
        assert item["area_m2"] == pytest.approx(area, rel=1e-3)


@pytest.mark.parametrize(("seed", "spelling"), list(enumerate(SPELLINGS)))
def test_every_container_and_spelling_gives_the_same_volumes(inspect, tmp_path, seed, spelling):
    zones, spell = drawn(seed), SPELLINGS[spelling]
    for name, write in CONTAINERS.items():
        assert_read_back(inspect(name, write(zones, spell)), zones)
        assert_read_back(inspect(f"{name}.gz", gzip.compress(write(zones, spell).encode())), zones)
    table = gpd.GeoDataFrame(
        [flat(spell(each)) for each in zones], geometry=[shapely.Polygon(each.ring) for each in zones], crs=4326
    )
    table.to_crs(25832).to_file(tmp_path / "a.gpkg")
    table.to_parquet(tmp_path / "a.parquet")
    for name in "a.gpkg", "a.parquet":
        assert_read_back(inspect(name, None), zones)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", OWN_FORMATS)
def test_so_does_each_format_for_airspace(inspect, tmp_path, seed, name):
    zones = drawn(seed)
    assert_read_back(inspect(name, OWN_FORMATS[name](zones)), zones)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / name, f"download/{name}")
    assert_read_back(inspect("a.zip", None), zones)


def damaged(text, random):
    """A word or a number garbled, or else a line lost that is not one corner of an outline.

    A number that turns into another one, or a corner that is lost, leaves a file that is as good as any.
    """
    if random.random() < 0.25:
        lines = text.split("\n")
        keyed = [number for number, line in enumerate(lines) if re.match(r'A[A-Z] |\s+"\w+":|<Data', line)]
        if keyed:
            del lines[random.choice(keyed)]
            return "\n".join(lines)
    words = list(re.finditer(r"[A-Za-z_]+|\d[\d.]*", text))
    word = words[random.integers(len(words))]
    place = int(random.integers(word.start(), word.end()))
    garbled = text[word.start() : place] + str(random.choice(["?", "x"])) + text[place + 1 : word.end()]
    is_bare_number = (
        re.match(r"\d", word[0]) and re.match(r"[,\]}]?\s*[\n\"\]\d]|\}", text[word.end() :]) and text[0] in "[{"
    )
    return text[: word.start()] + (json.dumps(garbled) if is_bare_number else garbled) + text[word.end() :]


def closed(path):
    warnings = []
    zones = read_airspace(
        [Layer(role="zones", path=path)], FRAME, BOUNDS, 0, warnings.append, Setting(ground_m=20)
    ).zones
    return list(zip(zones.shapes, zones.lower, zones.upper, strict=True)), warnings


@pytest.mark.parametrize("name", [*CONTAINERS, *OWN_FORMATS])
def test_damage_never_shrinks_the_closed_airspace_in_silence(tmp_path, name):
    random = np.random.default_rng(list(name.encode()))
    path = tmp_path / name
    read = 0
    for seed, spell in enumerate(SPELLINGS.values()):
        text = OWN_FORMATS[name](drawn(seed)) if name in OWN_FORMATS else CONTAINERS[name](drawn(seed), spell)
        path.write_text(text)
        before, _ = closed(path)
        for _ in range(TRIES):
            path.write_text(changed := damaged(text, random))
            try:
                after, warnings = closed(path)
            except InputError:
                continue
            read += 1
            for shape, lower, upper in [] if warnings else before:
                kept = any(
                    other.buffer(0.1).covers(shape) and low <= lower and high >= upper for other, low, high in after
                )
                assert kept, set(changed.split("\n")) ^ set(text.split("\n"))
    assert read > 2 * TRIES
