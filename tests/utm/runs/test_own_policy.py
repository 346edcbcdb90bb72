"""A user's own policy: stepped from Python, named in a scenario, or learnt in PettingZoo."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from manual import examples
from pettingzoo.test import parallel_api_test
from samples import HEADER

import utm
from utm.errors import InputError

CUSTOM = {"policy.avoidance": "custom", "policy.code": "mine.py"}


@pytest.fixture
def head_on(tmp_path):
    (tmp_path / "flights.csv").write_text(f"{HEADER}\na,24.92,60.17,24.95,60.17,0\nb,24.95,60.17,24.92,60.17,0\n")
    (tmp_path / "scenario.toml").write_text('[flights]\npath = "flights.csv"\n[policy]\nreservations = false\n')
    return tmp_path / "scenario.toml"


def test_with_no_commands_stepping_gives_the_run(head_on):
    overrides = {"policy.avoidance": "mip"}
    stepped, whole = utm.Simulation(head_on, overrides=overrides).result(), utm.run(head_on, overrides=overrides)
    np.testing.assert_array_equal(stepped.flown.points, whole.flown.points)


@pytest.mark.parametrize("filtered", [True, False])
def test_a_program_observes_and_commands_and_the_filter_counts_what_it_changes(head_on, filtered, tmp_path):
    simulation = utm.Simulation(head_on, overrides={"policy.safety_filter": filtered})
    seen = []
    while not simulation.done:
        observed = simulation.observe()
        seen += [own for own in observed.values() if own.id == "a" and own.neighbours]
        simulation.step({name: own.wanted[:2] for name, own in observed.items()})
    summary = simulation.result(tmp_path / "out").summary
    assert (summary["losses_of_separation"] == 0) == (summary["filter_interventions"] > 0) == filtered
    assert summary["flown"] == 2 and (tmp_path / "out/report.html").is_file()
    (other,) = seen[0].neighbours
    assert other.id == "b" and 460 < np.linalg.norm(other.position - seen[0].position) <= 500
    assert other.velocity == pytest.approx(-seen[0].velocity, abs=0.5)
    with pytest.raises(InputError, match="Every flight has ended"):
        simulation.step()


def test_a_command_is_followed_within_the_limits_and_a_bad_one_changes_nothing(head_on):
    simulation = utm.Simulation(head_on)
    while not simulation.observe():
        simulation.step()
    for bad in {"a": (1, 2, 3, 4)}, {"a": "north"}, {"a": (np.nan, 0)}, {"nobody": (0, 0)}:
        with pytest.raises(InputError, match=next(iter(bad))):
            simulation.step({"b": (0, 9), **bad})
    for _ in range(20):
        simulation.step({"a": (0, 1000, 1)})
    own, other = simulation.observe().values()
    assert own.velocity == pytest.approx([0, own.max_speed, 1], abs=0.01) and abs(other.velocity[1]) < 1


def test_code_runs_only_with_the_flag(head_on, command, tmp_path):
    mark = tmp_path / "ran"
    (tmp_path / "mine.py").write_text(f"open({str(mark)!r}, 'w').close()\ndef avoid(own):\n    return None\n")
    settings = [word for key, value in CUSTOM.items() for word in ("--set", f"{key}={value}")]
    status, printed = command("run", head_on, "--out", tmp_path / "out", *settings)
    assert status == 2 and "mine.py" in printed and "--allow-code" in printed
    assert "names this code" in utm.check(head_on, overrides=CUSTOM).warnings[0]
    (tmp_path / "study.toml").write_text(
        'scenario = "scenario.toml"\n[set]\npolicy.code = "mine.py"\n[vary]\npolicy.avoidance = ["mip", "custom"]'
    )
    assert command("study", tmp_path / "study.toml", "--out", tmp_path / "study")[0] == 2
    utm.Simulation(head_on, overrides=CUSTOM).result()
    assert not mark.exists()

    assert command("run", head_on, "--out", tmp_path / "out", "--allow-code", *settings)[0] == 0 and mark.exists()
    mark.unlink()
    with pytest.raises(InputError, match="allow_code"):
        utm.Planner.open(tmp_path / "out").fly()
    assert not mark.exists()


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("def avoid(own):\n    return 1 / 0", r"mine.py, line 2: it raised ZeroDivisionError.* for flight a at \d+ s"),
        ("\ndef avoid(own)", "mine.py, line 2: it raised SyntaxError"),
        ("def other(own): pass", "mine.py: it has no function avoid"),
        ("def avoid(own): return 3", "The command for 'a' is 3"),
    ],
)
def test_a_fault_in_the_code_is_blamed_on_its_line(head_on, code, words):
    head_on.with_name("mine.py").write_text(code)
    with pytest.raises(InputError, match=words):
        utm.run(head_on, overrides=CUSTOM, allow_code=True)


def test_the_environment_passes_pettingzoos_own_test(head_on):
    parallel_api_test(utm.parallel_env(head_on), num_cycles=200)
    parallel_api_test(utm.parallel_env("helsinki", overrides={"flights.count": 12}), num_cycles=400)


def test_an_episode_rewards_progress_and_ends_with_an_audit(head_on):
    def episode(share):
        environment = utm.parallel_env(head_on)
        observations, _ = environment.reset(seed=3)
        total = 0.0
        for _ in range(30):
            assert all(environment.observation_space(name).contains(each) for name, each in observations.items())
            actions = {
                name: share * np.sign(observations[name][6:9].round()) * [1, 0, 0] for name in environment.agents
            }
            observations, rewards, *_ = environment.step(actions)
            total += rewards["a"]
        return total, environment.simulation.result().summary

    (forward, summary), (backward, _) = episode(1), episode(-1)
    assert forward > 20 > -20 > backward and summary["flown"] == 2 and summary["seed"] == 3


@pytest.mark.slow
def test_the_manual_leads_from_a_policy_to_a_study(command, tmp_path, monkeypatch):
    page = Path(__file__).parents[3] / "docs/own-policy.md"
    monkeypatch.chdir(tmp_path)
    Path("keep_right.py").write_text(examples(page, "python")[0])
    Path("compare.toml").write_text(examples(page, "toml")[0])
    for line in examples(page, "sh"):
        status, printed = command(*shlex.split(line.replace("\\\n", ""))[1:])
        assert status == 0, printed
    runs = pd.read_csv("compare/results.csv")
    assert len(runs) == 6 and not runs["losses_of_separation"].any() and not runs["aborted"].any()
    assert runs.groupby("policy.avoidance")["mean_delay_s"].mean().nunique() == 2
