from pathlib import Path
from typing import Any

from utm.demos.platoon_scenes import intruder, show


def run(folder: Path, backend: str) -> dict[str, Any]:
    return show(intruder(), "platoon-intruder", folder)
