"""Every name, parameter, command, flag and key of the first release is still there."""

import json
import subprocess
import sys
from pathlib import Path

import interface
import pytest

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def present():
    return interface.describe()


def test_names_keep_their_members_and_parameters(present):
    assert interface.lost_names(RELEASED["names"], present["names"]) == []


@pytest.mark.parametrize("section", ["commands", "keys"])
def test_flags_and_keys_keep_their_defaults(present, section):
    assert interface.lost_settings(RELEASED[section], present[section]) == []


def test_a_new_process_imports_each_name_from_the_module_that_held_it():
    lines = ["import importlib"]
    for public, home in RELEASED["homes"].items():
        package, _, name = public.rpartition(".")
        lines.append(f"from {home} import {name} as at_home")
        lines.append(f"assert at_home is importlib.import_module({package!r}).{name}, {public!r}")
    ended = subprocess.run([sys.executable, "-"], input="\n".join(lines), text=True, capture_output=True)
    assert ended.returncode == 0, ended.stderr


def test_the_checks_fire_on_a_name_that_is_removed(monkeypatch):
    import reach
    import utm

    monkeypatch.setattr(reach, "__all__", [name for name in reach.__all__ if name != "clip"])
    monkeypatch.delattr(utm.Planner, "cancel")
    lost = interface.lost_names(RELEASED["names"], interface.describe_names()["names"])
    assert lost == ["reach.clip is gone", "utm.Planner.cancel is gone"]


@pytest.mark.parametrize(
    ("changed", "reasons"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, d=3, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["b has moved"]),
        (lambda a, b=5, *, c=2: 0, ["the default of b is no longer 1"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is new and required"]),
    ],
)
def test_the_checks_fire_on_a_change_of_parameters_that_breaks_a_call(changed, reasons):
    released = interface.parameters_of(lambda a, b=1, *, c=2: 0)
    assert list(interface.broken_calls(released, interface.parameters_of(changed))) == reasons


def test_the_checks_fire_on_a_key_that_is_removed_or_has_another_default(present):
    keys = present["keys"] | {"scenario.policy.separation_m": "40"}
    del keys["scenario.wind.model = worst"]
    assert interface.lost_settings(RELEASED["keys"], keys) == [
        "scenario.wind.model = worst is gone",
        "scenario.policy.separation_m was 30, and is 40",
    ]
