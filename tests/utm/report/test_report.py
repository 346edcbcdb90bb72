"""report.html in a real browser, the figures in it, and films."""

import io
import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from cities import Run, city, trip
from PIL import Image
from samples import HEADER, PADS, collection, ed269, volume
from slopes import grid, run_over, write_tif

import utm
from utm.audit.metrics import flight_rows
from utm.formats.scenarios.bundled import write_starter
from utm.model import Features
from utm.report.overlays import cost_picture

SCRIPT, FORMULA = "</script><b>x", "=1+1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two that fly head-on and meet an aircraft, one that waits for them, and one that is denied."""
    scenario = write_starter(tmp_path_factory.mktemp("city"))
    rows = [f"{SCRIPT},{PADS},0,<i>op", f"{FORMULA},{PADS},0,@op", "nowhere,24.92,60.17,24.92,60.17,50,"]
    (scenario.parent / "flights.csv").write_text("\n".join([f"{HEADER},operator", *rows]))
    glider = {"type": "traffic", "name": "<u>glider", "announced": False, "radius_m": 0}
    glider["track"] = [[0, 24.925, 60.17, 60], [300, 24.925, 60.17, 60]]
    overrides = {"name": "<s>City", "events": [glider], "policy.altitudes_m": [60], "policy.routing": "direct"}
    utm.run(scenario, scenario.parent / "out", overrides=overrides | {"policy.separation_m": 90})
    return scenario.parent / "out"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not program and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture(params=[(1366, 768), (390, 844)], ids=["laptop", "phone"])
def page(browser, folder, request):
    page, faults = browser.new_page(viewport=dict(zip(("width", "height"), request.param, strict=True))), []
    address = (folder / "report.html").as_uri()
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("request", lambda each: each.url.startswith((address, "data:", "blob:")) or faults.append(each.url))
    page.goto(address)
    page.wait_for_selector("body[data-ready]")
    yield page
    assert not faults
    page.close()


def now(page):
    return float(page.input_value("#time"))


def picture(page):
    return page.evaluate("document.querySelector('canvas.traffic').toDataURL()")


def test_it_plays_scrubs_and_selects_a_flight(page, folder):
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    before, drawn = now(page), picture(page)
    page.click("#play")
    while now(page) < before + 2:
        page.wait_for_timeout(50)
    page.click("#play")
    assert page.inner_text("#play") == "Play" and picture(page) != drawn

    page.fill("#time", "120")
    assert page.inner_text("#clock") == "0:02:00, 3 up"
    tracks = pd.read_parquet(folder / "tracks.parquet").query("t == 120").set_index("flight")
    place = tracks.loc[FORMULA, ["x", "y"]].to_numpy(float) - utm.Planner.open(folder).airspace.bounds[:2]
    pixel = page.evaluate("([x, y]) => explorer.view.map.latLngToContainerPoint([y, x])", place.tolist())
    page.click("#map", position=pixel)
    details = page.inner_text("#details")
    assert details.startswith(FORMULA) and "Held up by" in details and SCRIPT in details

    drawn = picture(page)
    page.select_option("#colour", "mode")
    assert "cruise" in page.inner_text("#legend") and picture(page) != drawn
    drawn = picture(page)
    page.uncheck("#layers label:has-text('Reservations') input")
    assert picture(page) != drawn
    zoom = page.evaluate("explorer.view.map.getZoom()")
    page.click(".leaflet-control-zoom-in")
    assert page.evaluate("explorer.view.map.getZoom()") == zoom + 1


def test_the_lists_jump_to_the_place_and_time_and_text_stays_text(page):
    page.click("#list button >> nth=0")
    assert page.inner_text("#details h2") == SCRIPT and "lost separation from <u>glider" in page.inner_text("#list")
    gap = page.evaluate(
        """() => { const at = stateAt(explorer.run, explorer.state.flight, explorer.state.t);
                   return explorer.view.map.distance([at.y, at.x], explorer.view.map.getCenter()); }"""
    )
    assert gap < 5 and 15 < now(page) < 60
    page.click("#tabs [name=Denied]")
    page.click("#list button")
    assert now(page) == 50 and "same place" in page.inner_text("#details")
    assert page.inner_text("h1") == "<s>City" and "<i>op" in page.text_content(".charts")
    assert page.locator("b, s, u").count() == 0 and "sheltered" in page.inner_text("#claim")


def test_text_stays_text_in_every_table_and_the_run_records_its_origins(folder):
    flights = pd.read_csv(folder / "flights.csv", keep_default_na=False)
    assert flights.id.tolist()[:2] == [SCRIPT, f"'{FORMULA}"] and flights.operator[1] == "'@op"
    origins = json.loads((folder / "provenance.json").read_text())
    assert (
        origins["scenario"]["policy"]["separation_m"] == 90
        and len(origins["sha256"]["flights.path"]["flights.csv"]) == 64
    )
    assert str(folder.parent) not in (folder / "report.html").read_text("utf-8")


def test_a_run_in_which_nothing_flies_has_a_report_too(starter, browser):
    utm.run(starter, starter.parent / "out", overrides={"vehicles.default.endurance_s": 1})
    page = browser.new_page()
    page.goto((starter.parent / "out/report.html").as_uri())
    page.wait_for_selector("body[data-ready]", timeout=10_000)
    assert "Denied (4)" in page.inner_text("#tabs")


def test_films(folder, tmp_path):
    import imageio_ffmpeg

    utm.render(folder, tmp_path / "a.gif", seconds=1, fps=5, start=20, end=120)
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames == 5
    (tmp_path / "a.gif").rename(tmp_path / "avoidance.gif")
    utm.render(tmp_path, tmp_path / "a.mp4")
    assert imageio_ffmpeg.count_frames_and_secs(tmp_path / "a.mp4")[0] == 5
    for source, name, options in (folder, "a.avi", {}), ("nothing", "a.gif", {}), (folder, "a.gif", {"start": 1e6}):
        with pytest.raises(utm.InputError):
            utm.render(source, tmp_path / name, **options)


def test_the_figures_against_a_case_worked_by_hand():
    import shapely

    people = Features(np.array([shapely.box(0, -2000, 2000, 2000)]), np.array([8 * 6000.0]))
    flights = [
        trip(name, (-900, 0), (900, 0), operator=name[0], priority=-k) for k, name in enumerate(["a1", "b1", "b2"])
    ]
    run = Run(flights, city(population=people), wind={"model": "none"}, altitudes_m=[60], routing="direct")
    totals, rows = run.totals, flight_rows(run.plan, run.tracks, run.audit)
    delays, seconds = [row["delay_s"] for row in rows], sum(row["duration_s"] for row in rows)
    assert delays[0] == 0 < delays[1] < delays[2] == totals["p95_delay_s"] == totals["delay_by_priority"]["-2"]["max_s"]
    assert totals["delay_by_operator"]["b"]["mean_s"] == np.mean(delays[1:]) and totals["conformance"] == 1
    assert [row["held_up_by"] for row in rows[:2]] == ["", "a1"] and rows[2]["alone_s"] == rows[0]["duration_s"]
    assert totals["duration_vs_alone"] == pytest.approx(seconds / 3 / rows[0]["duration_s"] - 1, abs=1e-4)
    assert totals["mean_people_overflown"] == pytest.approx(6000 * 0.9 * 0.1, rel=0.02)
    bands = totals["flight_s_by_density"]
    assert bands["0-100"] + bands["5000-10000"] == seconds and bands["5000-10000"] == pytest.approx(
        seconds / 2, rel=0.1
    )
    radius = 15 + run.plan.trackers["default"].radius_m
    assert totals["reserved_km3_s"] == pytest.approx(np.pi * radius**2 * 8 * seconds / 1e9, abs=1e-6)

    head_on = [trip("a", (-900, 0), (900, 0)), trip("b", (900, 0), (-900, 0))]
    totals = Run(head_on, wind={"model": "none"}, reservations=False, routing="direct").totals
    assert totals["time_in_loss_s"] == pytest.approx(2 * 30 / 30, rel=0.01) and totals["reserved_km3_s"] == 0


def test_the_profile_shows_what_a_flight_passes_and_the_overlays_lie_on_the_map(browser, tmp_path):
    (tmp_path / "block.geojson").write_text(collection({"height": 20}))
    (tmp_path / "lid.json").write_text(ed269(volume(90, 400)))
    (tmp_path / "port.csv").write_text("lon,lat\n24.94,60.1745")
    layers = [
        {"path": write_tif(tmp_path / "a.tif", *grid())},
        {"role": "buildings", "path": "block.geojson"},
        {"role": "zones", "path": "lid.json"},
        {"role": "airports", "path": "port.csv", "radius_m": 90},
    ]
    result = run_over(tmp_path, *layers, out=tmp_path / "out", **{"area.cell_m": 60})
    page = browser.new_page()
    page.goto((tmp_path / "out/report.html").as_uri())
    page.wait_for_selector("body[data-ready]")
    page.click("#tabs button[name=Flights]")
    page.click("#list button")
    profile = np.asarray(Image.open(io.BytesIO(page.locator("#profile").screenshot())).convert("RGB"))
    ground, roofs, band, flight = (205, 187, 151), (107, 103, 96), (220, 236, 247), (230, 126, 0)
    assert all((profile == colour).all(axis=-1).sum() > 40 for colour in (ground, roofs, band, flight))
    assert (profile[..., 0].astype(int) - profile[..., 2] > 40)[:20].any(), "the zone is at the top"

    bounds = result.airspace.bounds
    assert page.evaluate("explorer.run.hills.box") == [0, 0, bounds.width, bounds.height]
    costs = cost_picture(result.airspace, result.scenario, result.plan.cost_map)
    assert costs.costs.max() < 1 < result.plan.cost_map.values.max(), "an airport is filled by its outline alone"
    assert costs.bounds.west == bounds.west - 30 and page.evaluate("explorer.run.cost.box")[0] == -30


def coloured(page, is_wanted):
    """How many pixels of the 3D view have a colour, once it has been drawn anew."""
    page.evaluate("explorer.scene.deck.redraw('test'); new Promise(requestAnimationFrame)")
    red, green, blue = np.array(Image.open(io.BytesIO(page.locator("#scene").screenshot())).convert("RGB"), int).T
    return int(is_wanted(red, green, blue).sum())


def test_the_traffic_is_replayed_in_three_dimensions_with_a_chosen_flight_s_tube(page):
    def orange(red, green, blue):
        return (red > green + 15) & (green > blue + 25)

    page.click("#solid")
    page.wait_for_selector("#scene[data-drawn]")
    vehicles = (
        "explorer.scene.deck.props.layers.find((each) => each.id === 'vehicles').props.data.map(({ point }) => point)"
    )
    before = page.evaluate(vehicles)
    page.evaluate("explorer.setTime(explorer.state.t + 10)")
    assert (
        len(before) >= 2
        and page.evaluate(vehicles) != before
        and max(z for _, _, z in before) == pytest.approx(120, abs=1)
    )
    assert coloured(page, lambda red, green, blue: (red > green + 15) & (abs(green - blue) < 8)) > 200  # the zones

    without_tube = coloured(page, orange)
    page.click("#tabs button[name=Flights]")
    page.click("#list button")
    assert coloured(page, orange) > without_tube + 500
    page.check("text=Noise events")
    assert "flights over 40 dB(A)" in page.inner_text("#keys")
    page.click("#solid")
    assert page.is_hidden("#scene") and page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_without_webgl_the_flat_map_stays(page):
    page.evaluate(
        "const canvas = HTMLCanvasElement.prototype, get = canvas.getContext;"
        "canvas.getContext = function (kind) { return kind === '2d' ? get.call(this, kind) : null; }; 0"
    )
    before = picture(page)
    page.click("#solid")
    assert page.inner_text("#solid") == "3D needs WebGL" and page.is_hidden("#scene")
    page.evaluate("explorer.setTime(explorer.state.t + 10)")
    assert picture(page) != before


def test_the_traffic_stays_over_its_routes_when_the_layout_resizes_the_map(page):
    page.evaluate("document.querySelector('#map').style.maxHeight = '200px'")
    page.wait_for_function(
        """() => {
            const canvas = document.querySelector('canvas.traffic');
            return canvas.clientHeight <= 200 && Math.abs(canvas.height / devicePixelRatio - canvas.clientHeight) < 1;
        }""",
        timeout=10_000,
    )
