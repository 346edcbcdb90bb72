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
_READ_TOGETHER = {".shp": (".shp", ".shx", ".dbf", ".prj", ".cpg"), ".asc": (".asc", ".prj")}


def companions(path: Path) -> dict[str, Path]:
    """The file and those that are read with it, or all in a folder, by their names as seen from beside it."""
    suffixes = _READ_TOGETHER.get(path.suffix.lower())
    if path.is_dir():
        files = [each for each in path.rglob("*") if each.is_file()]
    elif suffixes:
        files = [each for each in path.parent.iterdir() if each.stem == path.stem and each.suffix.lower() in suffixes]
    else:
        files = [path]
    return {each.relative_to(path.parent).as_posix(): each for each in sorted(files)}


def file_hashes(path: Path) -> dict[str, str]:
    """The SHA-256 of a file and of those that are read with it, by their names."""
    hashes = {}
    for name, each in companions(path).items():
        if each.is_file():
            with each.open("rb") as file:
                hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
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
