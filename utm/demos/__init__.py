"""The published experiments. Each is a module with `run(folder, backend)` that writes files and returns figures."""

import importlib
from pathlib import Path
from typing import Any

from utm.demos.progress import watched_by
from utm.errors import InputError, suggest
from utm.runs.watcher import Watcher

DEMOS = {
    "dubins-tutorial": "The backward reachable tube of a Dubins car, and a time-optimal trajectory.",
    "four-vehicles": "Sequential trajectory planning by all four published methods, and with an intruder.",
    "sf-50": "The published San Francisco case: 50 vehicles, in two winds and at three spacings.",
    "bay-200": "The published Bay Area case: 200 vehicles between four cities.",
    "bay-highways": "Trunks and branches from Concord to nine cities, and their update when a zone opens.",
    "platoon-forming": "Five free vehicles become one platoon.",
    "platoon-intruder": "A platoon evades an intruder and forms up again.",
    "platoon-change": "Two vehicles change highways: platoons of 4 and 3 end as 2 and 5.",
    "platoon-malfunction": "A member fails and reverses, and the others evade it and close up.",
    "avoidance": "The integer program against pairwise avoidance, for 3 to 8 Dubins vehicles.",
    "interception": "Four defenders against four attackers, by the 4D game and by path defence.",
    "decomposition": "Sets of the 6D and 10D quadrotors, from their subsystems.",
    "fastrack": "The tracking bound of the 10D quadrotor, and a flight through obstacles sensed on the way.",
    "safe-learning": "A quadrotor learns behind a safety filter, and backs away from a fan. Needs the learning extra.",
    "hopf": "The grid-free Hopf formula beside the grid in 2D, and alone in 12D.",
    "neural": "A network trained on the two-aircraft game. Needs the neural extra.",
}


def run_demo(name: str, out: Path, backend: str = "auto", watcher: Watcher | None = None) -> dict[str, Any]:
    """Runs a demo, writes its pictures and its figures to the folder `out`, and returns the figures.

    A `watcher` is told of its stages and their progress.
    """
    if name not in DEMOS:
        raise InputError(f"There is no demo {name!r}. {suggest(name, DEMOS)}")
    from reach.errors import MissingExtraError
    from utm.formats.outputs import folders, run_folder
    from utm.runs.inputs import require_backend

    require_backend(backend)
    folders.prepare_folder(out)
    with folders.staged(out, last=f"{name}.json") as scratch, watched_by(watcher):
        try:
            figures = importlib.import_module(f"utm.demos.{name.replace('-', '_')}").run(scratch, backend)
        except MissingExtraError as error:
            raise InputError(str(error)) from error
        folders.write_json(scratch / f"{name}.json", {"format_version": run_folder.FORMAT_VERSION, **figures})
    return figures
