from pathlib import Path
from typing import Any

from utm.demos.platoon_scenes import change, show


def run(folder: Path, backend: str) -> dict[str, Any]:
    return show(change(), "platoon-change", folder)
