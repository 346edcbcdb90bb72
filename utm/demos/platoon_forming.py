from pathlib import Path
from typing import Any

from utm.demos.platoon_scenes import forming, show


def run(folder: Path, backend: str) -> dict[str, Any]:
    return show(forming(), "platoon-forming", folder)
