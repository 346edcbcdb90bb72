"""Drone traffic over a real city: read, plan, fly, audit, write."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from utm._moved import MOVED, MovedModules
from utm.errors import InputError, UnresolvedWarning

if TYPE_CHECKING:
    from utm.commands.check import check
    from utm.commands.export import export
    from utm.commands.highways import place_network
    from utm.commands.inspect import inspect
    from utm.commands.render import render
    from utm.commands.verify import verify
    from utm.runs.learning import parallel_env
    from utm.runs.pipeline import run
    from utm.runs.planner import Planner
    from utm.runs.result import Result
    from utm.runs.stepping import Simulation
    from utm.studies import study

__all__ = [
    "InputError",
    "Planner",
    "Result",
    "Simulation",
    "UnresolvedWarning",
    "check",
    "export",
    "inspect",
    "parallel_env",
    "place_network",
    "render",
    "run",
    "study",
    "verify",
]

_MODULE_OF = {
    "Planner": "utm.runs.planner",
    "Result": "utm.runs.result",
    "Simulation": "utm.runs.stepping",
    "parallel_env": "utm.runs.learning",
    "check": "utm.commands.check",
    "export": "utm.commands.export",
    "inspect": "utm.commands.inspect",
    "place_network": "utm.commands.highways",
    "render": "utm.commands.render",
    "run": "utm.runs.pipeline",
    "study": "utm.studies",
    "verify": "utm.commands.verify",
}

sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> Any:
    """Imports a name on first use, so that `utm --help` does not wait for the numerical libraries."""
    if name in _MODULE_OF:
        return getattr(import_module(_MODULE_OF[name]), name)
    if f"utm.{name}" in MOVED:
        return import_module(f"utm.{name}")
    raise AttributeError(f"module 'utm' has no attribute {name!r}")
