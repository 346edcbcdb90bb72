"""Caches and saved files, on a disk that does not cooperate."""

from pathlib import Path

import pytest

from reach.runtime.cache import cached
from reach.runtime.storage import NotReplacedError, replacing


def test_a_damaged_or_unwritable_cache_costs_only_time(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("os.environ", {"REACH_CACHE_DIR": str(tmp_path)})
    assert cached("key", lambda: b"first") == cached("key", lambda: b"second") == b"first"
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert cached("key", lambda: b"third") == b"third"
    assert not caplog.text

    monkeypatch.setattr("os.environ", {"REACH_CACHE_DIR": str(entry / "not a folder")})
    assert cached("key", lambda: b"fourth") == b"fourth"
    assert cached("key", lambda: b"fifth") == b"fifth"
    assert caplog.text.count("compiling afresh") == 1


def test_a_file_that_cannot_be_replaced_stays_and_the_new_one_is_kept_beside_it(tmp_path, monkeypatch):
    def in_use(*paths):
        raise PermissionError(13, "The file is being used by another process")

    path = tmp_path / "film.gif"
    path.write_text("old")
    monkeypatch.setattr(Path, "replace", in_use)
    for name in "film-kept-1.gif", "film-kept-2.gif":
        with pytest.raises(NotReplacedError, match=f"film.gif cannot be replaced.*kept in .*{name}"):  # noqa: SIM117
            with replacing(path) as scratch:
                scratch.write_text(name)
        assert (tmp_path / name).read_text() == name
    assert path.read_text() == "old" and len(list(tmp_path.iterdir())) == 3
