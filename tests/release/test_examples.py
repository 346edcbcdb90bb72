"""The examples in the first release's manual still work. The pages in `examples` hold them unchanged."""

import shlex
import tomllib

import pytest
import typer.main
from manual import RELEASED_EXAMPLES, examples, run_examples

from utm.cli import app
from utm.model import Scenario
from utm.studies.design import Design

PAGES = sorted(RELEASED_EXAMPLES.glob("*.md"))
COMMANDS = [
    line for page in PAGES for block in examples(page, "sh") for line in block.splitlines() if line.startswith("utm ")
]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "python")], ids=lambda page: page.name)
def test_the_python_of_a_page_runs_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    assert {"reach", "utm"} & run_examples(page)


@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_is_understood(line):
    _, name, *arguments = shlex.split(line, comments=True)
    command = typer.main.get_command(app).commands[name]
    assert command.make_context(name, arguments).params


def test_the_scenario_is_understood():
    (text,) = examples(RELEASED_EXAMPLES / "your-city.md", "toml")
    scenario = Scenario.model_validate(tomllib.loads(text))
    assert [layer.role for layer in scenario.layers] == ["buildings", "water"]


def test_the_study_is_understood(tmp_path):
    (text,) = examples(RELEASED_EXAMPLES / "studies.md", "toml")
    (tmp_path / "study.toml").write_text(text)
    (tmp_path / "my-city").mkdir()
    (tmp_path / "my-city" / "scenario.toml").touch()
    assert len(Design(tmp_path / "study.toml", warn=print).cases) == 2 * 2 * 8
