"""What a result was made from."""

import hashlib
from pathlib import Path
from typing import Any

import reach
from utm.formats.scenarios.complaints import dotted
from utm.formats.scenarios.scenario_file import as_document
from utm.model import Scenario
from utm.reuse import code_hash

FORMAT_VERSION = 1


def companions(path: Path) -> list[Path]:
    """The file, and those that are read with it."""
    if path.suffix.lower() != ".shp":
        return [path]
    parts = (".shp", ".shx", ".dbf", ".prj", ".cpg")
    return sorted(each for each in path.parent.iterdir() if each.stem == path.stem and each.suffix.lower() in parts)


def file_hashes(path: Path) -> dict[str, str]:
    """The SHA-256 of a file and of those that are read with it, by their names."""
    hashes = {}
    for each in filter(Path.is_file, companions(path)):
        with each.open("rb") as file:
            hashes[each.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes


def provenance(scenario: Scenario, hashed: bool = True) -> dict[str, Any]:
    """The content of provenance.json. If `hashed`, its `sha256` has the hashes of each key's files."""
    return {
        "format_version": FORMAT_VERSION,
        "version": reach.__version__,
        "code": code_hash(),
        "scenario": as_document(scenario),
        "sha256": {dotted(way): file_hashes(path) for way, path in scenario.paths().items() if hashed},
    }
