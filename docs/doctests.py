"""Shows the examples in docstrings as code. Markdown would take their `>>>` for a quotation."""

import re
from typing import Any

import griffe


class FenceDoctests(griffe.Extension):
    """Puts a fence round each paragraph that begins with a prompt."""

    def on_instance(self, *, obj: griffe.Object, **others: Any) -> None:
        """Is called for each module, class and function as it is read."""
        if obj.docstring:
            obj.docstring.value = re.sub(
                r"^>>> .*?(?=\n\n|\Z)", r"```pycon\n\g<0>\n```", obj.docstring.value, flags=re.S | re.M
            )
