"""Writes the files of a finished run."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from utm.formats.outputs import plan_file, run_folder
from utm.formats.outputs.folders import write_json, write_table
from utm.report.interception import draw_interception
from utm.report.map import draw_map
from utm.report.run_page import run_page
from utm.runs.result import Result


def write_results(folder: Path, result: Result, plan: plan_file.StoredPlan, provenance: dict[str, Any]) -> None:
    """Writes every file but the summary, which holds the time that this takes."""
    with ThreadPoolExecutor(1) as aside:
        sea_level = result.airspace.sea_level(result.scenario.ground_elevation_m)
        tracks = aside.submit(
            run_folder.write_tracks, folder / "tracks.parquet", result.flown, result.airspace, sea_level
        )

        write_table(folder / "flights.csv", result.flights.drop(columns="geometry"))
        write_table(folder / "transitions.csv", result.transitions)
        run_folder.write_layers(folder / "airspace.gpkg", result.layers())
        plan_file.write_plan(folder / plan_file.FILE_NAME, plan)
        write_json(folder / "provenance.json", provenance)

        draw_map(result).savefig(folder / "map.png")
        (folder / "report.html").write_text(run_page(result, provenance), "utf-8")
        if result.interception:
            draw_interception(result.interception, result.airspace).savefig(folder / "interception.png")
        tracks.result()
