"""Drone traffic over a real city: read, plan, fly, audit, write."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from utm.errors import InputError

if TYPE_CHECKING:
    from utm.checking import check
    from utm.exporter import export
    from utm.inspection import inspect
    from utm.network import place_network
    from utm.pipeline import run
    from utm.planner import Planner
    from utm.rendering import render
    from utm.result import Result
    from utm.studies import study

__all__ = ["InputError", "Planner", "Result", "check", "export", "inspect", "place_network", "render", "run", "study"]
_HOMES = {"run": "pipeline", "Result": "result", "Planner": "planner", "export": "exporter", "place_network": "network"}
_HOMES |= {"check": "checking", "inspect": "inspection", "render": "rendering", "study": "studies"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `utm --help` does not wait for the numerical libraries.
    if name in _HOMES:
        return getattr(import_module(f"utm.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'utm' has no attribute {name!r}")
