import numpy as np
import pytest
from cities import Run
from crowds import TOWN, crowd

from utm.audit import separation
from utm.simulation import recorder


@pytest.mark.parametrize("avoidance", ["none", "mip"])
def test_tracks_on_disk_and_an_audit_in_parts_find_the_same(avoidance, monkeypatch):
    policy = {"reservations": False, "avoidance": avoidance, "wind": {"model": "none"}}
    whole = Run(crowd(12), TOWN, **policy)
    monkeypatch.setattr(recorder, "_BYTES_IN_MEMORY", 1000)
    monkeypatch.setattr(recorder, "_ROWS_AT_ONCE", 77)
    monkeypatch.setattr(separation, "_SLABS_AT_ONCE", 3)
    parts = Run(crowd(12), TOWN, **policy)
    assert isinstance(parts.tracks.points.base, np.memmap) and (parts.tracks.points == whole.tracks.points).all()
    assert parts.audit == whole.audit and (avoidance == "mip" or whole.audit.losses)
