"""Flight lists as people save them."""

import datetime

import openpyxl
import pytest
from samples import HEADER, PADS

import utm
from utm import InputError

CLEAN = f"{HEADER},operator\nä1,{PADS},30600,Öko\nb,24.93,60.16,24.95,60.18,30690.5,x"


def departures(inspect, *cells, header=HEADER, **keys):
    rows = "\n".join(f"{number},{PADS},{cell}" for number, cell in enumerate(cells))
    return [each["departure"] for each in inspect("a.csv", f"{header}\n{rows}", "flights", **keys)["items"]]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("cp1252"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r"),
        f"Flights, May; all\n\nExported today\n{CLEAN}\n,,,\n".replace(",", ";").replace(".", ","),
        CLEAN.replace(HEADER, "Flight ID,From Longitude,FromLat,Destination-Lng,lat_to,Departure time (s)"),
        CLEAN.replace("30600", "8:30").replace("30690.5", "08:31:30.5"),
        CLEAN.replace("30600", "8:30 AM").replace("30690.5", '"8:31:30,5 a.m."'),
        CLEAN.replace("30600", "2026-05-01T08:30+03:00").replace("30690.5", "2026-05-01 05:31:30.5Z"),
        CLEAN.replace("30600", "1.5.2026 08:30").replace("30690.5", "01.05.2026 08:31:30.5"),
        CLEAN.replace("24.92,60.17", "24°55'12'' E,N 60.17°"),
        CLEAN.replace("\nb", f"\n{HEADER},operator\n\xa0b\xa0"),
    ],
)
def test_every_usual_form_gives_the_same_flights(inspect, content):
    assert inspect("a.csv", content, "flights")["items"] == inspect("b.csv", CLEAN, "flights")["items"]


def test_a_code_page_is_guessed_with_a_warning_or_given(inspect):
    content = f"{HEADER}\nŁódź,{PADS},0".encode("cp1250")
    assert "encoding key" in inspect("a.csv", content, "flights")["warnings"][0]
    assert inspect("a.csv", content, "flights", encoding="cp1250")["items"][0]["id"] == "Łódź"


@pytest.mark.parametrize(
    "when",
    [datetime.time(8, 30), datetime.datetime(2026, 5, 1, 8, 30), datetime.timedelta(hours=8.5), 30600, "08:30"],
)
def test_a_workbook_with_a_cover_sheet_and_a_title(inspect, tmp_path, when):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("May")
    for row in ["Flights"], [], [None, *HEADER.split(",")], [None, 7, 24.92, 60.17, "24,96", 60.17, when]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    (flight,) = inspect("a.xlsx", None, "flights")["items"]
    assert (flight["id"], flight["dest_lon"], flight["departure"]) == ("7", 24.96, 30600)


def test_a_workbook_that_could_be_misread_is_refused(inspect, tmp_path):
    book = openpyxl.Workbook()
    for sheet in book.active, book.create_sheet("June"):
        sheet.append([*HEADER.split(","), "priority"])
        sheet.append(["a", 24.92, 60.17, 24.96, 60.17, 0, "=1+1"])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="sheet key"):
        inspect("a.xlsx", None, "flights")
    with pytest.raises(InputError, match="row 2: a formula has no stored result"):
        inspect("a.xlsx", None, "flights", sheet="June")


def test_dates_units_and_a_column_of_days(inspect):
    assert departures(inspect, "12/05/2026 00:01", "13/05/2026 00:01") == [60, 86_460]
    assert departures(inspect, "05/12/2026 12:01 AM", "05/13/2026 12:01 PM") == [60, 129_660]
    assert departures(inspect, "01/02/2026 00:00", "02/02/2026 00:00", day_first=True) == [0, 86_400]
    assert departures(inspect, "1.5", header=f"{HEADER} (min)") == [90]
    assert departures(inspect, "23:50,2026-05-01", "0:10,2026-05-02", header=f"{HEADER},Date") == [85_800, 87_000]
    assert departures(inspect, "5", header=HEADER.replace("departure", "Lähtö"), columns={"departure": "lähtö"}) == [5]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["01/02/2026 08:00"], "line 2.*ambiguous"),
        (["13/02/2026 08:00", "02/13/2026 08:00"], "line 3.*not a date"),
        (["2026-05-01T08:00Z", "2026-05-01T08:00"], "line 3.*no time zone"),
        (["08:00", "600"], "line 3.*other rows give a clock time"),
        (["46155.354", "46156.38"], "line 2.*count of days"),
        (["13:00 PM"], "line 2.*1 to 12"),
        (["0", "3000000"], "line 3.*31 days"),
        (["x", "0", ""], r"(?s)line 2: departure.*line 4: departure"),
    ],
)
def test_doubtful_times_name_their_row(inspect, cells, words):
    with pytest.raises(InputError, match=words):
        departures(inspect, *cells)


def test_two_columns_for_one_role_are_refused(inspect):
    with pytest.raises(InputError, match="start and takeoff could each be the departure"):
        departures(inspect, "1,2", header=HEADER.replace("departure", "start,takeoff"))


def test_pads_by_name(inspect, tmp_path):
    (tmp_path / "pads.csv").write_text("Name,lon,lat\nDepot,24.92,60.17\n7,24.96,60.17\ntwin,24.9,60.1\nTwin,24.9,60.2")
    keys = {"role": "flights", "pads": tmp_path / "pads.csv"}
    found = inspect("a.csv", "id,From,To,departure\na,DEPOT,7,0", **keys)
    assert found["items"] == inspect("a.csv", f"{HEADER}\na,{PADS},0", "flights")["items"]
    for name, words in ("Depto", "line 2.*Did you mean 'depot'"), ("twin", "several places"):
        with pytest.raises(InputError, match=words):
            inspect("a.csv", f"id,from,to,departure\na,{name},7,0", **keys)
    with pytest.raises(InputError, match="flights.pads"):
        inspect("a.csv", 'id,from,to,departure\na,"(60.1, 24.9)",7,0', "flights")


def test_a_metropolis_list(inspect):
    rows = '00:00:00,D1,MP30,00:08:37,"(24.92, 60.17)","(24.96, 60.17)",3,352,1,2,3,4,'
    found = inspect("a.csv", rows, "flights")
    assert list(found["items"][0].values()) == ["D1", 24.92, 60.17, 24.96, 60.17, 517, None, 3, "", "MP30"]
    assert "loitering" in found["warnings"][0]


def test_a_list_with_all_its_coordinates_swapped_is_caught_by_the_map(starter):
    flights = starter.parent / "flights.csv"
    flights.write_text(flights.read_text().replace("_lon", "_x").replace("_lat", "_lon").replace("_x", "_lat"))
    with pytest.raises(InputError, match="swapped"):
        utm.run(starter)
