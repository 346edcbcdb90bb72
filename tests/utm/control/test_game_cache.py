import numpy as np

from utm.control import game_cache


def test_a_table_from_other_code_of_the_same_version_is_not_reused(tmp_path, monkeypatch):
    monkeypatch.setenv("REACH_CACHE_DIR", str(tmp_path))
    assert [game_cache.cached_array("table", lambda k=k: np.array(k)) for k in (1, 2)] == [1, 1]
    monkeypatch.setattr(game_cache, "code_hash", lambda: "edited")
    assert game_cache.cached_array("table", lambda: np.array(3)) == 3
