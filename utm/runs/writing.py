"""Writes the files of a finished run."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from utm.formats.common.frame import Frame
from utm.formats.outputs import plan_file, run_folder
from utm.formats.outputs.folders import write_json, write_table
from utm.model.geometry import X, Y
from utm.report.interception import draw_interception
from utm.report.map import draw_map
from utm.report.run_page import run_page
from utm.runs.result import Result


def write_results(folder: Path, result: Result, plan: plan_file.StoredPlan, provenance: dict[str, Any]) -> None:
    """Writes every file but the summary, which holds the time that this takes."""
    with ThreadPoolExecutor(1) as aside:
        sea_level = result.airspace.sea_level(result.scenario.ground_elevation_m)
        writing = [
            aside.submit(run_folder.write_tracks, folder / "tracks.parquet", result.flown, result.airspace, sea_level),
            aside.submit(run_folder.write_layers, folder / "airspace.gpkg", result.layers()),
            aside.submit(plan_file.write_plan, folder / plan_file.FILE_NAME, plan),
            aside.submit(_write_impact, folder, result),
        ]
        write_table(folder / "flights.csv", result.flights.drop(columns="geometry"))
        write_table(folder / "transitions.csv", result.transitions)
        write_json(folder / "provenance.json", provenance)

        draw_map(result).savefig(folder / "map.png")
        (folder / "report.html").write_text(run_page(result, provenance), "utf-8")
        if result.interception:
            draw_interception(result.interception, result.airspace).savefig(folder / "interception.png")
        for each in writing:
            each.result()


def _write_impact(folder: Path, result: Result) -> None:
    crs = result.airspace.crs
    if result.impact:
        noise = result.impact.noise
        bands = {"equivalent level, dB(A)": noise.level.values, "events above the threshold": noise.events.values}
        run_folder.write_raster(folder / run_folder.NOISE, bands, noise.level.bounds, crs)
        if risk := result.impact.risk:
            bands = {"expected fatalities per km2": risk.cells.values}
            run_folder.write_raster(folder / run_folder.GROUND_RISK, bands, risk.cells.bounds, crs)
    if result.service:
        places = Frame(crs).lonlat(np.array([each.place for each in result.airspace.depots])).round(7)
        write_table(folder / run_folder.ORDERS, result.service.orders)
        write_table(folder / run_folder.DEPOTS, result.service.depots.assign(lon=places[:, X], lat=places[:, Y]))
