"""A run's progress on the terminal."""

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from utm.runs.watcher import Watcher

_STAGES = {
    "read": "Reading",
    "plan": "Planning",
    "intercept": "Defending",
    "fly": "Flying",
    "audit": "Auditing",
    "write": "Writing",
    "study": "Running",
}


class TerminalWatcher(Watcher):
    """Shows a bar for each stage while `bars` is entered. In a log, a line for each stage and each quarter of it."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False)
        columns = TextColumn("{task.description:9}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        self.bars = Progress(*columns, console=self._console, transient=True, disable=not self._console.is_terminal)
        self._name = ""
        self._quarter = 0
        self._task: TaskID | None = None

    def stage(self, name: str) -> None:
        """Fills the last stage's bar, and starts the next."""
        if self._task is not None:
            self.bars.update(self._task, total=1, completed=1)
        self._name = _STAGES.get(name, name)
        self._quarter = 0
        self._task = self.bars.add_task(self._name, total=None)
        if self.bars.disable:
            self._console.print(self._name)

    def progress(self, share: float) -> None:
        """Moves the present bar on."""
        if self._task is not None:
            self.bars.update(self._task, total=1, completed=share)
        if self.bars.disable and self._quarter < int(4 * share) < 4:
            self._quarter = int(4 * share)
            self._console.print(f"{self._name} {share:.0%}")

    def warn(self, message: str) -> None:
        """Prints a warning above the bars."""
        self._console.print(Text.assemble(("Warning: ", "bold yellow"), message), soft_wrap=True)
