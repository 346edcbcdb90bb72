"""A solution's file: a NumPy archive that holds numbers and labels only, so that opening one runs no code."""

import json
import os
import zipfile
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from reach.errors import ReachError
from reach.grid import Grid
from reach.runtime.storage import replacing

FORMAT_VERSION = 1
_LABELS = ("aim", "kind", "direction", "accuracy", "backend", "reason", "steps", "traits")
_ARRAYS = ("times", "history", "time_to_reach")


def write_archive(path: str | os.PathLike[str], fields: Mapping[str, Any]) -> None:
    """Stores a solution's fields at exactly `path`, atomically."""
    header = {label: fields[label] for label in _LABELS}
    header |= {"format_version": FORMAT_VERSION, "grid": asdict(fields["grid"])}
    arrays = {name: fields[name] for name in _ARRAYS if fields[name] is not None}
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, header=json.dumps(header), **arrays)


def read_archive(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields that `write_archive` stored."""
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            if header["format_version"] > FORMAT_VERSION:
                raise ReachError(
                    f"{path} has format version {header['format_version']}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade reach-utm."
                )
            return {label: header[label] for label in _LABELS} | {
                "traits": tuple(header["traits"]),
                "grid": Grid(**header["grid"]),
                "times": archive["times"],
                "history": archive["history"],
                "time_to_reach": archive.get("time_to_reach"),
            }
    except ReachError:
        raise
    except OSError as error:
        raise ReachError(f"{path} cannot be read ({error.strerror}). Check the path.") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise ReachError(
            f"{path} is damaged, or was not written by reach.save. For a MATLAB file, use reach.load_mat."
        ) from error
