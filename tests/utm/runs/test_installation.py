"""Runs on a machine that does not cooperate: nowhere to keep caches, or an output that another program holds."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import reach
import utm
from utm.cli import main
from utm.formats.outputs import run_folder


@pytest.mark.slow
def test_with_nowhere_to_keep_caches_it_runs_and_says_so_once(starter, tmp_path):
    # A file in the place of each folder stops even the superuser, whom permissions do not.
    site = tmp_path / "site"
    for package in reach, utm:
        shutil.copytree(*package.__path__, site / package.__name__, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(Path(reach.__file__).parents[1] / "data" / "geoid", site / "data" / "geoid")
    for module in list(site.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    home = tmp_path / "home"
    home.touch()

    environment = {"PATH": os.environ["PATH"], "HOME": str(home), "PYTHONPATH": str(site)}
    command = [sys.executable, "-m", "utm", "run", str(starter), "--out", "out"]
    finished = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)

    assert finished.returncode == 0, finished.stderr
    assert finished.stderr.count("compiling afresh") == 1
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["flown"] > 0


@pytest.mark.parametrize("held", ["flights.csv", "summary.json", "report.html"])
def test_a_run_whose_output_is_held_open_is_kept_whole_and_so_is_the_earlier(
    held, starter, tmp_path, monkeypatch, capsys
):
    out = tmp_path / "out"
    utm.run(starter, out)
    earlier = {path.name: path.read_bytes() for path in out.iterdir()}
    replace = Path.replace

    def replace_as_on_windows(source, target):
        if out / held in (source, target):
            raise PermissionError(13, "The file is being used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace_as_on_windows)
    monkeypatch.setattr(sys, "argv", ["utm", "run", str(starter), "--out", str(out), "--set", "name=Second"])
    with pytest.raises(SystemExit) as ended:
        main()

    kept = out / "kept-1"
    message = capsys.readouterr().err
    assert ended.value.code == 1
    assert f"{held} cannot be replaced" in message and str(kept) in message
    assert {path.name: path.read_bytes() for path in out.iterdir() if path != kept} == earlier
    assert {path.name for path in kept.iterdir()} == set(earlier)
    assert run_folder.read_summary(kept)["name"] == "Second"
    assert utm.Planner.open(kept).outcomes
