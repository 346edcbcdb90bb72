"""A platoon evades an intruder and forms up again."""

from pathlib import Path
from typing import Any

from utm.demos.platoon_scenes import intruder, show
from utm.demos.progress import stage


def run(folder: Path, backend: str) -> dict[str, Any]:
    """Flies the scene, and draws it."""
    stage("Flying")
    return show(intruder(), "platoon-intruder", folder)
