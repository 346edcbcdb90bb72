"""The examples in a page of the manual."""

import re
from pathlib import Path

RELEASED_EXAMPLES = Path(__file__).parents[1] / "release" / "examples"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def run_examples(page):
    """Runs a page's Python in order, and returns the names that it defined."""
    namespace = {}
    for example in examples(page, "python"):
        exec(compile(example, str(page), "exec"), namespace)
    return set(namespace)
