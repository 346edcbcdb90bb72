"""Every kind of wind file, down to the vectors that a run gets."""

from datetime import UTC, datetime

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from affine import Affine
from pyproj import CRS, Proj, Transformer

import utm
from utm.errors import InputError
from utm.formats.common.frame import Frame
from utm.formats.wind import Period, read_wind
from utm.model import Airspace, Scenario, Wind
from utm.model.geometry import Bounds

BERLIN, VIENNA, SAN_FRANCISCO = (13.4, 52.55), (16.25, 48.25), (-122.5, 37.75)
STATION = "time,wind_speed (kn),wind_direction,wind_gust (kn)\n" + "".join(
    f"2026-05-01T{hour:02}:00Z,{10 + hour},90,{25 + hour}\n" for hour in range(12)
)


class Read:
    """The wind round a place, for flights that leave in the first ten minutes after `start`."""

    def __init__(self, place, start=None, **keys):
        self.frame = Frame.around(np.array([place]), ["here"])
        self.place = place
        self.warnings = []
        self.centre = self.frame.project(np.array([place]))
        airspace = Airspace(self.frame.crs, Bounds.around(self.centre, 4000))
        start_time = start and datetime.fromisoformat(start).replace(tzinfo=UTC)
        scenario = Scenario(flights={"path": "unused"}, wind=keys, start_time=start_time)
        self.scenario, self.airspace = read_wind(scenario, airspace, Period(0, 600, 3000), self.warnings.append)

    def at(self, height, t=0):
        """Towards true east and north."""
        x, y = self.airspace.wind.at(t, self.centre, height)[0]
        turn = np.radians(Proj(self.frame.crs).get_factors(*self.place).meridian_convergence)
        return x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)


def blowing(speed, from_deg):
    return pytest.approx((-speed * np.sin(np.radians(from_deg)), -speed * np.cos(np.radians(from_deg))), abs=0.02)


@pytest.fixture
def winds(shared):
    return shared / "data/world/wind"


def written(folder, text, name="wind.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def test_a_mean_and_a_profile_count_from_true_north():
    assert Read(BERLIN, mean_m_s=10, from_deg=300).at(80) == blowing(10, 300)
    read = Read(BERLIN, profile=[[100, 12, 270], [20, 4, 270], [900, 50, 270]])
    assert read.at(60) == blowing(8, 270) and read.at(0) == blowing(4, 270) and read.airspace.known_wind_m_s < 13


@pytest.mark.parametrize(
    ("keys", "known", "planned", "flown"),
    [
        ({}, 0, 5, 5),
        ({"max_m_s": 0}, 0, 0, 0),
        ({"gust_m_s": 1}, 0, 1, 1),
        ({"mean_m_s": 1, "gust_m_s": 1}, 1, 1, 1),
        ({"mean_m_s": 10}, 10, 3, 3),
        ({"mean_m_s": 4, "max_m_s": 6}, 4, 2, 2),
        ({"mean_m_s": 4, "gust_m_s": 2, "max_m_s": 8}, 4, 4, 4),
        ({"mean_m_s": 10, "gust_m_s": 4, "flown_m_s": 22}, 10, 4, 12),
        ({"mean_m_s": 10, "gust_m_s": 4, "model": "none"}, 10, 4, 0),
    ],
)
def test_the_gusts_cover_every_key_that_is_given(keys, known, planned, flown):
    assert Wind(**keys).gusts(known) == Wind(**Wind(**keys).model_dump()).gusts(known) == (planned, flown)


def test_a_stations_table_is_interpolated_extended_upward_and_gives_the_gusts(tmp_path):
    read = Read(BERLIN, "2026-05-01T02:00", path=written(tmp_path, STATION))
    assert read.at(10, t=1800) == blowing(12.5 * 0.5144, 90)
    assert read.at(120) == blowing(12 * 0.5144 * 12**0.2, 90)
    assert read.scenario.wind.gust_m_s == 7.8 and "no wind above 10 m" in read.warnings[0]
    lower = Read(BERLIN, "2026-05-01T02:00", path=tmp_path / "wind.csv", gust_m_s=2)
    assert "gusts are up to 7.7 m/s above its wind" in lower.warnings[0]


def test_without_a_start_time_the_run_starts_with_the_file_and_says_so(tmp_path):
    read = Read(BERLIN, path=written(tmp_path, STATION))
    assert read.at(10) == blowing(5.144, 90) and "2026-05-01 00:00 UTC" in read.warnings[0]


@pytest.mark.parametrize(
    ("text", "start", "words"),
    [
        (STATION, "2026-04-30T23:55", r"does not cover the run. It has the wind from 2026-05-01 00:00 UTC to .* 11:00"),
        (STATION, "2026-05-01T10:55", "does not cover the run.*Change start_time"),
        (STATION + "2026-05-01T20:00Z,5,90,\n", "2026-05-01T14:00", "no wind between 2026-05-01 11:00 UTC and"),
        (STATION.replace(" (kn)", ""), None, "states no unit"),
        (STATION.replace("(kn)", "(Bft)"), None, "'bft' is not known"),
        (STATION.replace(",13,", ",999,"), None, "line 5: a wind of 513.9"),
        (STATION.replace(",13,90", ",13,NE"), None, "line 5: wind_direction is 'NE'"),
        (STATION.replace("2026-05-01T03:00Z", "1/5/26 3:00"), None, "line 5: the time is"),
        (STATION.replace("wind_direction", "other"), None, "only the part 'speed'"),
        ("a,b\n1,2\n", None, "no columns of wind"),
        (
            "2017 01 01 00 1 2 3 280 41 2 0 0\n2017 13 01 00 1 2 3 280 41 2 0 0\n",
            None,
            "line 2: this is not a line of ISD",
        ),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_by_name(tmp_path, text, start, words):
    with pytest.raises(InputError, match=f"wind.csv.*{words}"):
        Read(BERLIN, start, path=written(tmp_path, text))


def test_open_meteos_times_are_in_its_own_zone_and_its_place_must_be_near(tmp_path):
    head = "latitude,longitude,elevation,utc_offset_seconds,timezone\n52.52,13.42,38.0,7200,Europe/Berlin\n\n"
    rows = "".join(f"2026-05-01T{hour:02}:00,{hour},180\n" for hour in range(12))
    daily = "\ntime,sunrise (iso8601)\n2026-05-01,2026-05-01T05:33\n"
    path = written(tmp_path, f"My export\n{head}time,wind_speed_120m (m/s),wind_direction_120m (°)\n{rows}{daily}")
    assert Read(BERLIN, "2026-05-01T03:00", path=path).at(120) == blowing(5, 180)
    with pytest.raises(InputError, match="does not cover the run: it has no wind at longitude 16"):
        Read(VIENNA, "2026-05-01T03:00", path=path)


def test_a_height_that_is_left_out_is_named(tmp_path):
    header = "time,speed_10m (m/s),direction_10m,speed_80m (m/s),direction_80m,speed_120m (m/s)"
    rows = [f"2026-05-01T0{hour}:00Z,4,90,{'' if hour == 1 else 9},90,12" for hour in range(5)]
    warnings = " ".join(Read(BERLIN, "2026-05-01T00:00", path=written(tmp_path, "\n".join([header, *rows]))).warnings)
    assert "at 120 m it has only one part" in warnings and "lacks the wind at 80 m at some times" in warnings


def _lambert_grib(path, element, value, along_the_grid):
    """One component, the same everywhere, on HRRR's projection."""
    crs = CRS("+proj=lcc +lat_0=38.5 +lon_0=-97.5 +lat_1=38.5 +lat_2=38.5 +R=6371229")
    x, y = Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform(*SAN_FRANCISCO)
    grid = {
        "width": 20,
        "height": 20,
        "crs": crs.to_wkt(),
        "transform": Affine(3000, 0, x - 30_000, 0, -3000, y + 30_000),
    }
    product = f"2 {element} 2 0 83 0 0 1 0 103 0 80 255 0 0"
    with rasterio.MemoryFile() as memory, memory.open("GTiff", count=1, dtype="float32", **grid) as source:
        source.write(np.full((1, 20, 20), value, "float32"))
        ids = "CENTER=7 REF_TIME=2026-05-01T00:00:00Z"
        rasterio.shutil.copy(
            source, path, driver="GRIB", DISCIPLINE=0, IDS=ids, PDS_PDTN=0, PDS_TEMPLATE_ASSEMBLED_VALUES=product
        )
    raw = bytearray(path.read_bytes())
    section = 16
    while raw[section + 4] != 3:
        section += int.from_bytes(raw[section : section + 4])
    raw[section + 46] = raw[section + 46] & ~8 | 8 * along_the_grid
    path.write_bytes(raw)


@pytest.mark.parametrize(("along_the_grid", "from_deg"), [(True, 270 - 15.56), (False, 270)])
def test_winds_along_a_turned_grid_are_turned_back_and_components_may_have_a_file_each(
    tmp_path, along_the_grid, from_deg
):
    _lambert_grib(tmp_path / "u", 2, 10, along_the_grid)
    _lambert_grib(tmp_path / "v", 3, 0, along_the_grid)
    assert Read(SAN_FRANCISCO, "2026-05-01T00:30", path=tmp_path).at(80) == blowing(10, from_deg)
    with pytest.raises(InputError, match="has the wind for 2026-05-01 00:00 UTC only"):
        Read(SAN_FRANCISCO, "2026-05-01T09:00", path=tmp_path)


@pytest.mark.parametrize(
    ("name", "place", "start", "height", "expected"),
    [
        ("gfs_central_europe_20200804_12z_wind.grib2", VIENNA, "2020-08-04T18:00", 10, (6.48, -3.65)),
        ("gfs_central_europe_20200804_12z_wind.grib2", VIENNA, "2020-08-04T18:00", 100, (10.08, -6.67)),
        ("gfs_central_europe_20200804_12z_f006_all.grib2", VIENNA, "2020-08-04T18:00", 100, (10.08, -6.67)),
        ("gfs_global_uv10_20210604_12z.grib2", SAN_FRANCISCO, "2021-06-04T12:00", 10, (3.57, 2.20)),
        ("era5_germany_uv10.nc", BERLIN, "2025-11-04T00:00", 10, (2.634, 2.994)),
        ("open_meteo_berlin_20241114.csv", BERLIN, "2024-11-14T00:00", 120, (5.375, 4.353)),
        ("sfo_isd_lite_2017.txt", SAN_FRANCISCO, "2017-01-08T21:00", 10, (0, 18.5)),
    ],
)
def test_real_files_give_their_spot_values(winds, name, place, start, height, expected):
    assert Read(place, start, path=winds / name).at(height) == pytest.approx(expected, abs=0.12)


def test_real_files_that_lack_something_say_what(winds, tmp_path):
    with pytest.raises(InputError, match="only the part 'u' of the wind"):
        Read(SAN_FRANCISCO, path=winds / "hrrr_conus_u10_20230722_06z_f01.grib2")
    with pytest.raises(InputError, match="does not cover the run: it has no wind at longitude 16"):
        Read(VIENNA, path=winds / "era5_germany_uv10.nc")
    for name in "era5_germany_uv10.nc", "gfs_global_uv10_20210604_12z.grib2":
        (tmp_path / name).write_bytes((winds / name).read_bytes()[:60_000])
        with pytest.raises(InputError, match=name):
            Read(BERLIN, path=tmp_path / name)


def test_a_grid_of_speeds_and_directions_is_read(winds):
    path = winds / "ndfd_speed_direction_20170603.nc"
    assert utm.inspect(path, "wind")["items"] == [
        {"time": "2017-06-03T18:00:00+00:00", "heights_m": [10], "has_gusts": False}
    ]
    with rasterio.open(f"netcdf:{path}:Wind_speed_height_above_ground") as file:
        place = Transformer.from_crs(file.crs, CRS(file.crs).geodetic_crs, always_xy=True).transform(*file.xy(4, 4))
        speed = file.read(1)[4, 4]
    assert np.hypot(*Read(place, path=path).at(10)) == pytest.approx(speed, abs=0.2)


def test_a_missing_reading_is_counted(inspect):
    found = inspect(
        "a.csv", "time,wind_speed_m_s,wind_direction\n2026-05-01T08:00Z,n/a,270\n2026-05-01T09:00Z,5,280", "wind"
    )
    assert found["count"] == 1 and "line 2: a reading of the wind is missing" in found["warnings"][0]
