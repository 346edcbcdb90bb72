"""What the first release wrote to disk opens, whole, and today's outputs have all of its columns and keys."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
from PIL import Image

import reach
import utm
from utm.formats.outputs import run_folder
from utm.formats.outputs.provenance import provenance
from utm.model import Scenario

STORED = Path(__file__).with_name("stored")
RUN = STORED / "run"
# These tell of the process that wrote a file, and not of what was stored.
OF_THE_WRITER = {"format_version", "version", "code", "seconds", "warnings", "reach_solves"}
# The first release had these wrong, so they must be there but may differ. It measured separation from an aircraft's
# centre and not its edge, and counted a delay and a detour for a flight that turned back.
CORRECTED = {"time_in_loss_s", "min_separation_m", "detour"}


def read_json(path):
    return json.loads(path.read_text("utf-8"))


def assert_holds(present, stored, place="", tolerance=0.01):
    """`present` has every key and value of `stored`, and perhaps more keys."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert key in present, f"{place}.{key} is gone"
            if key not in OF_THE_WRITER | CORRECTED:
                assert_holds(present[key], value, f"{place}.{key}", tolerance)
    elif isinstance(stored, list):
        assert len(present) == len(stored), place
        for number, value in enumerate(stored):
            assert_holds(present[number], value, f"{place}[{number}]", tolerance)
    elif isinstance(stored, float):
        assert present == pytest.approx(stored, abs=tolerance), place
    else:
        assert present == stored, place


def assert_has_table(present, stored):
    if "delay_s" in stored:
        stored = stored.assign(delay_s=stored.delay_s.mask(stored.status == "aborted"))
    if "other" in stored:
        of_a_loss = ["distance_m", "duration_s"]
        assert set(of_a_loss) <= set(present)
        stored = stored.drop(columns=of_a_loss)
    pd.testing.assert_frame_equal(present[stored.columns], stored, rtol=0, atol=0.01, check_dtype=False)


def contents_of_plan(path):
    """The header of a plan file, with each array's numbers in the place that points to them."""
    with np.load(path) as archive:
        numbers = archive["numbers"]

        def filled(item):
            if item.keys() != {"start", "shape"}:
                return item
            return numbers[item["start"] :][: int(np.prod(item["shape"]))].reshape(item["shape"]).tolist()

        return json.loads(archive["header"].tobytes(), object_hook=filled)


@pytest.fixture(scope="module")
def flown_again(tmp_path_factory):
    """The stored plan, flown by today's code."""
    out = tmp_path_factory.mktemp("again")
    utm.Planner.open(RUN).fly(out)
    return out


def test_the_plan_loses_nothing_when_opened_and_saved(tmp_path):
    utm.Planner.open(RUN).save(tmp_path / "plan.npz")
    assert_holds(contents_of_plan(tmp_path / "plan.npz"), contents_of_plan(RUN / "plan.npz"), tolerance=1e-3)


def test_a_plan_that_was_saved_by_itself_flies():
    summary = utm.Planner.open(STORED / "plan.npz").fly().summary
    assert (summary["flown"], summary["losses_of_separation"], summary["zone_violations"]) == (5, 0, 0)


def test_the_summary(flown_again):
    assert_holds(read_json(flown_again / "summary.json"), run_folder.read_summary(RUN))


@pytest.mark.parametrize("name", ["flights.csv", "transitions.csv"])
def test_the_tables(flown_again, name):
    assert_has_table(pd.read_csv(flown_again / name), pd.read_csv(RUN / name))


def test_the_tracks(flown_again):
    present, stored = (
        pd.read_parquet(folder / "tracks.parquet").query("t % 1 == 0").reset_index(drop=True)
        for folder in (flown_again, RUN)
    )
    assert_has_table(present, stored)
    assert sum(map(len, run_folder.read_tracks(RUN))) == len(stored)


def test_the_layers(flown_again):
    names = [name for name, _ in pyogrio.list_layers(RUN / "airspace.gpkg")]
    assert len(names) == 10
    for name in names:
        present, stored = (pyogrio.read_dataframe(folder / "airspace.gpkg", name) for folder in (flown_again, RUN))
        assert_has_table(present, pd.DataFrame(stored.drop(columns="geometry")))
        assert present.geometry.geom_equals_exact(stored.geometry, 0.01).all(), name


def test_the_provenance():
    stored = read_json(RUN / "provenance.json")
    scenario = utm.Planner.open(RUN).scenario
    assert Scenario.model_validate(stored["scenario"]) == scenario
    inputs = stored["scenario"]["flights"]["path"].rpartition("/")[0]
    here = json.dumps(stored["scenario"]).replace(inputs, (STORED / "inputs").as_posix())
    assert provenance(Scenario.model_validate_json(here))["sha256"] == stored["sha256"]
    assert_holds(provenance(scenario), stored | {"sha256": {}})


def test_the_run_is_filmed(tmp_path):
    utm.render(RUN, tmp_path / "run.gif", seconds=1, fps=3)
    with Image.open(tmp_path / "run.gif") as film:
        assert film.n_frames == 3


def key_paths(item, place=""):
    """The way to every key of some JSON."""
    if isinstance(item, dict):
        return {path for key, value in item.items() for path in {f"{place}.{key}", *key_paths(value, f"{place}.{key}")}}
    return {path for each in item for path in key_paths(each, place)} if isinstance(item, list) else set()


def keys_of_other_outputs(scratch):
    found = {}
    for format in "f3548", "qgc":
        index = utm.export(RUN, scratch / format, format)
        found[format] = key_paths([index, *(read_json(scratch / format / name) for name in index["files"].values())])
    for role, name in ("zones", "zones.geojson"), ("buildings", "buildings.geojson"), ("flights", "flights.csv"):
        found[f"inspect {role}"] = key_paths(utm.inspect(STORED / "inputs" / name, role))
    return found


def test_exports_and_inspections_keep_their_keys(tmp_path):
    present = keys_of_other_outputs(tmp_path)
    for output, keys in read_json(STORED / "keys.json").items():
        assert set(keys) - present[output] == set(), output


def test_the_solution():
    system = reach.systems.integrator(1)
    solution = reach.load(STORED / "solution.npz", system)
    with np.load(STORED / "solution.npz") as archive:
        for name in "times", "history", "time_to_reach":
            np.testing.assert_array_equal(getattr(solution, name), archive[name])
    labels = solution.aim, solution.kind, solution.direction, solution.accuracy, solution.backend, solution.reason
    assert labels == ("reach", "tube", "backward", "very_high", "cpu", "horizon")
    assert solution.traits == ("growing",) and solution.steps == len(solution.times) - 1
    assert solution.grid == reach.Grid([-5], [5], 51)
    # A walker at speed 1 is |x| - 1 from the goal.
    assert solution.value([4.0], -1.0) == pytest.approx(2, abs=0.01)
    assert solution.grid.interpolate(solution.time_to_reach, [2.4]) == pytest.approx(1.4, abs=0.01)
    assert solution.trajectory([2.5]).reached


def test_a_study_goes_on_in_the_stored_folder_and_keeps_its_records(tmp_path):
    stored = STORED / "study"
    out = shutil.copytree(stored, tmp_path / "study")
    found = utm.study(STORED / "inputs" / "study.toml", out, workers=1)

    assert not found.failed
    assert_holds(read_json(out / "study.json"), read_json(stored / "study.json"))
    for name in "results.csv", "means.csv", "differences.csv":
        present, old = pd.read_csv(out / name), pd.read_csv(stored / name)
        if "figure" in old:  # a later release may have more figures
            present = present[present.figure.isin(old.figure)].reset_index(drop=True)
        assert_has_table(present, old.drop(columns="run", errors="ignore"))
    for old_key, new_key in zip(pd.read_csv(stored / "results.csv").run, found.results.run, strict=True):
        record = read_json(stored / "runs" / f"{old_key}.json")
        assert read_json(out / "runs" / f"{old_key}.json") == record
        assert_holds(read_json(out / "runs" / f"{new_key}.json"), record)
