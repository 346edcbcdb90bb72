"""The manual's examples run, and it lists every scenario key."""

import re
from pathlib import Path

import pytest

from utm.model import scenario, study_keys

ROOT = Path(__file__).resolve().parent.parent
EXAMPLE = re.compile(r"```python\n(.*?)```", re.DOTALL)
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if EXAMPLE.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {}
    for example in EXAMPLE.findall(page.read_text("utf-8")):
        exec(compile(example, str(page), "exec"), namespace)
    assert {"reach", "utm"} & set(namespace)


def test_every_key_is_documented():
    for table in scenario.Table.__subclasses__():
        page = "studies" if table.__module__ == study_keys.__name__ else "scenarios"
        manual = (ROOT / f"docs/{page}.md").read_text("utf-8")
        assert not {key for key in table.model_fields if not re.search(rf"`\[*{key}\b", manual)}
