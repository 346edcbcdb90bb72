"""The manual's examples run, and it lists every scenario key."""

import re
from pathlib import Path

import pytest
from manual import RELEASED_EXAMPLES, examples, run_examples

from utm.model import scenario, study_keys

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# Those that have not changed since the first release are run with its own.
RELEASED = [examples(page, "python") for page in RELEASED_EXAMPLES.glob("*.md")]
CHANGED = [page for page in PAGES if examples(page, "python") not in ([], *RELEASED)]


@pytest.mark.parametrize("page", CHANGED, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    assert {"reach", "utm"} & run_examples(page)


def test_every_key_is_documented():
    for table in scenario.Table.__subclasses__():
        page = "studies" if table.__module__ == study_keys.__name__ else "scenarios"
        manual = (ROOT / f"docs/{page}.md").read_text("utf-8")
        assert not {key for key in table.model_fields if not re.search(rf"`\[*{key}\b", manual)}
