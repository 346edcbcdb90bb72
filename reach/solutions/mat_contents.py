"""Reads a MATLAB file of any version into plain Python: dicts for structs, lists for cells, and arrays."""

import os
from typing import Any

import numpy as np

from reach.errors import MissingExtraError, ReachError

# What the header of a file says if MATLAB calls it version 7.3.
_HDF5_VERSION = 2


def read_mat(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The variables in a file. Arrays lose their axes of length 1, and a function handle becomes its name."""
    from scipy.io import loadmat, matlab

    try:
        major, _ = matlab.matfile_version(os.fspath(path), appendmat=False)
        if major == _HDF5_VERSION:
            import h5py

            with h5py.File(path, "r") as file:
                return dict(_from_hdf5(file))
        variables = loadmat(os.fspath(path), simplify_cells=True, appendmat=False)
        return {name: _from_scipy(value) for name, value in variables.items() if not name.startswith("__")}
    except ImportError as error:
        raise MissingExtraError(f"{path} is of version 7.3, which needs h5py: pip install h5py.") from error
    except Exception as error:  # a damaged file can make either library raise almost anything
        raise ReachError(
            f"{path} cannot be read ({error!r}). Give a MATLAB file with the values in `data` and the grid in `g`."
        ) from error


def _from_scipy(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return [_from_scipy(each) for each in value.flat] if value.ndim else _from_scipy(value.item())
    if isinstance(value, list):
        return [_from_scipy(each) for each in value]
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return "".join(value.flat)
    if hasattr(value, "_fieldnames"):
        value = {name: getattr(value, name) for name in value._fieldnames}
    return _struct({name: _from_scipy(each) for name, each in value.items()}) if isinstance(value, dict) else value


def _from_hdf5(node: Any) -> Any:
    """A part of a version 7.3 file, which is HDF5 with the axes reversed."""
    if hasattr(node, "keys"):
        return _struct({name: _from_hdf5(node[name]) for name in node if not name.startswith("#")})
    kind = node.attrs.get("MATLAB_class", b"")
    if node.attrs.get("MATLAB_empty"):
        return "" if kind == b"char" else np.empty(0)
    array = np.asarray(node[()]).T
    if array.dtype == object:
        return [_from_hdf5(node.file[reference]) for reference in array.flat]
    return "".join(map(chr, array.flat)) if kind == b"char" else array.squeeze()


def _struct(fields: dict[str, Any]) -> Any:
    handle = fields.get("function_handle")
    return str(handle.get("function", "")) if isinstance(handle, dict) else fields
