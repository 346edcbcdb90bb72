"""Five free vehicles become one platoon."""

from pathlib import Path
from typing import Any

from utm.demos.platoon_scenes import forming, show
from utm.demos.progress import stage


def run(folder: Path, backend: str) -> dict[str, Any]:
    """Flies the scene, and draws it."""
    stage("Flying")
    return show(forming(), "platoon-forming", folder)
