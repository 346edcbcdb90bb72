"""`utm highways`: places and draws a scenario's network, without planning a flight."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd

from utm.errors import InputError
from utm.formats.outputs import folders, run_folder
from utm.report.network import draw_network
from utm.runs.pipeline import Pipeline
from utm.runs.result import highway_frame
from utm.runs.watcher import Watcher


def place_network(
    scenario: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> gpd.GeoDataFrame:
    """The highways that `utm run` would use. Writes highways.gpkg and highways.png into `out`, if that is given."""
    settings = {**(overrides or {}), "policy.routing": "highways"}
    pipeline = Pipeline(Watcher(), needs_code=False)
    dispatcher = pipeline.plan(*pipeline.load(scenario, settings), with_flights=False)
    plan, airspace = dispatcher.plan, dispatcher.airspace
    if not plan.highways:
        raise InputError(
            f"{scenario}: no two pads can be joined at the highest altitude. Check the zones, or add a higher one."
        )
    highways = highway_frame(plan.highways, airspace.crs)
    if out is not None:
        if (Path(out) / "highways.gpkg").resolve() == dispatcher.scenario.highways.path:
            raise InputError(f"--out {out}: the results would replace highways.path. Choose another folder.")
        folders.prepare_folder(Path(out))
        with folders.staged(Path(out), last="highways.gpkg") as scratch:
            run_folder.write_layers(scratch / "highways.gpkg", {"highways": highways})
            figure = draw_network(dispatcher.scenario, airspace, plan.cost_map, plan.highways, list(highways.kind))
            figure.savefig(scratch / "highways.png")
    return highways
