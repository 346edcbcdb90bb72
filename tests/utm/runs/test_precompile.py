from types import SimpleNamespace

import psutil
import pytest
from cities import Run
from crowds import POLICY, TOWN, crowd

from utm.audit import separation
from utm.runs import precompile


def test_precompiling_compiles_only_what_a_run_uses():
    Run(crowd(), TOWN, **POLICY)
    names = "blockers", "carve", "may_pass", "room_beside", "trace_back", "fly_one"
    functions = [separation._boxes, separation._sweep, *(getattr(precompile, name) for name in names)]
    used = [list(function.signatures) for function in functions]
    precompile.compile_later_stages()
    assert all(used) and [function.signatures for function in functions] == used


@pytest.mark.parametrize("cached", [False, True])
def test_precompiling_starts_only_with_an_empty_cache_and_ends_with_the_run(cached, tmp_path, monkeypatch):
    def helpers():
        return sum("utm.runs.precompile" in child.cmdline() for child in psutil.Process().children())

    monkeypatch.setattr(precompile, "THREADS", 2)
    if not cached:
        monkeypatch.setattr(precompile, "fly_one", SimpleNamespace(stats=SimpleNamespace(cache_path=tmp_path)))
    with pytest.raises(KeyError), precompile.compiling_aside():
        started = helpers()
        raise KeyError
    assert started == (not cached) and not helpers()
