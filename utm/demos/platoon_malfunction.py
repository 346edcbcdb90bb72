from pathlib import Path
from typing import Any

from utm.demos.platoon_scenes import malfunction, show


def run(folder: Path, backend: str) -> dict[str, Any]:
    return show(malfunction(), "platoon-malfunction", folder)
