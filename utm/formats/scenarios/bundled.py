"""The scenarios that ship with the package."""

import shutil
from pathlib import Path

from utm.errors import InputError, suggest
from utm.formats.common.shipped import SCENARIOS


def bundled_names() -> list[str]:
    """The names of the scenarios that ship with the package."""
    return sorted(path.stem for path in SCENARIOS.glob("*.toml"))


def find_scenario(name: str | Path) -> Path:
    """The scenario file that a user means: a file, a folder that holds `scenario.toml`, or a bundled name."""
    path = Path(name).expanduser()
    if path.is_file():
        return path
    if str(name) in bundled_names():
        return SCENARIOS / f"{name}.toml"
    if (path / "scenario.toml").is_file():
        return path / "scenario.toml"
    raise InputError(
        f"{name}: no such scenario file, and no bundled scenario has that name. {suggest(str(name), bundled_names())}"
    )


def path_from(source: Path, given: Path) -> Path:
    """Where a path in the scenario file `source` leads. What a bundled one lacks is sought in the working directory."""
    relative = Path(str(given).replace("\\", "/")).expanduser()
    beside = source.parent / relative
    is_the_users = source.parent == SCENARIOS and not beside.exists() and relative.exists()
    return (relative if is_the_users else beside).resolve()


def write_starter(folder: Path) -> Path:
    """Copies the commented starter scenario and its small input files. Never overwrites."""
    sources = sorted((SCENARIOS / "starter").iterdir())
    if taken := [source.name for source in sources if (folder / source.name).exists()]:
        raise InputError(f"{folder} already has {', '.join(taken)}. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            shutil.copyfile(source, folder / source.name)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}). Choose another folder.") from error
    return folder / "scenario.toml"
