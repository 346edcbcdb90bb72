"""Modules of the first release that held public names, and have moved since. Each still imports by its old name."""

import sys
from importlib import import_module

MOVED = {
    "files": "solutions.files",
    "functions": "dynamics.functions",
    "inputs": "dynamics.inputs",
    "matlab": "solutions.matlab",
    "regions": "problems.regions",
    "safety": "solutions.safety",
    "solution": "solutions.solution",
    "stops": "problems.stops",
    "system": "dynamics.system",
    "trajectories": "solutions.trajectories",
}


def keep_old_names() -> None:
    """Registers each module under its old name too. `reach` has imported them all, so this costs nothing."""
    for old, new in MOVED.items():
        module = import_module(f"reach.{new}")
        sys.modules[f"reach.{old}"] = module
        setattr(sys.modules["reach"], old, module)
