import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import settings

if "PYTEST_XDIST_WORKER" in os.environ:  # the workers already fill the cores
    os.environ["NUMBA_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

settings.register_profile("repeatable", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("repeatable")


@pytest.fixture(scope="session")
def shared():
    """Reference data that is not ours to distribute."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the folder ../shared is absent")
    return folder


@pytest.fixture
def stand_in_gpu(monkeypatch):
    if not shutil.which("c++"):
        pytest.skip("running CUDA source on the host needs a C++ compiler")
    import cupy_stand_in

    from reach.kernel import backends

    monkeypatch.setitem(sys.modules, "cupy", cupy_stand_in)
    monkeypatch.setattr(backends, "_verdicts", {})
    cupy_stand_in.copied.update(to_device=0, to_host=0)
    return cupy_stand_in
