"""Modules of the first release that held public names, and have moved since. Each still imports by its old name."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "utm.checking": "utm.commands.check",
    "utm.control.car": "utm.control.dubins.following",
    "utm.exporter": "utm.commands.export",
    "utm.inspection": "utm.commands.inspect",
    "utm.network": "utm.commands.highways",
    "utm.pipeline": "utm.runs.pipeline",
    "utm.planner": "utm.runs.planner",
    "utm.rendering": "utm.commands.render",
    "utm.result": "utm.runs.result",
    "utm.watcher": "utm.runs.watcher",
}


class MovedModules:
    """An import hook that answers an old name with the very module that now has another. It imports none unasked."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Claims the old names, and leaves all others to Python."""
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Lets Python make an empty module, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        """Registers the moved module under the old name. An import returns whatever is registered there."""
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
