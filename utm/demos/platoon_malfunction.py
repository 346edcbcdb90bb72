"""A member of a platoon fails, and the others evade it and close up."""

from pathlib import Path
from typing import Any

from utm.demos.platoon_scenes import malfunction, show
from utm.demos.progress import stage


def run(folder: Path, backend: str) -> dict[str, Any]:
    """Flies the scene, and draws it."""
    stage("Flying")
    return show(malfunction(), "platoon-malfunction", folder)
