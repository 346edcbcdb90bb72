"""Plans of each format version open whole. That of version 1 is under tests/release."""

from pathlib import Path

import numpy as np
from test_stored import assert_holds, contents_of_plan

import utm

VERSION_2 = Path(__file__).with_name("plan-version-2.npz")


def test_version_2_loses_nothing_when_opened_and_saved(tmp_path):
    planner = utm.Planner.open(VERSION_2)
    planner.save(tmp_path / "plan.npz")
    assert contents_of_plan(VERSION_2)["format_version"] == 2
    assert_holds(contents_of_plan(tmp_path / "plan.npz"), contents_of_plan(VERSION_2), tolerance=1e-3)
    assert planner.airspace.terrain is None and planner.fly().summary["cover"]["zones"] == 1


def test_version_3_loses_nothing_when_opened_and_saved(tmp_path):
    stored = VERSION_2.with_name("plan-version-3.npz")
    planner = utm.Planner.open(stored)
    planner.save(tmp_path / "plan.npz")
    assert contents_of_plan(stored)["format_version"] == 3
    assert_holds(contents_of_plan(tmp_path / "plan.npz"), contents_of_plan(stored), tolerance=1e-3)
    assert planner.airspace.terrain and planner.airspace.wind and planner.fly().summary["flown"] == 2


def test_a_plan_keeps_its_terrain(tmp_path):
    planner = utm.Planner("san-francisco", overrides={"flights.count": 5}, with_flights=True)
    planner.save(tmp_path / "plan.npz")
    opened = utm.Planner.open(tmp_path / "plan.npz")
    assert opened.airspace.terrain.surface
    np.testing.assert_array_equal(opened.fly().tracks[["z", "z_amsl"]], planner.fly().tracks[["z", "z_amsl"]])
    later = opened.request("later", (-122.46, 37.745), (-122.435, 37.755), 0)
    assert later.reference.points[:, 2].max() > 200
