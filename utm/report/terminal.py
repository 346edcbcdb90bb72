"""Progress bars and the closing table."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import Console
from rich.panel import Panel
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from utm.report.verdict import raid_verdict, verdict
from utm.watcher import Watcher

if TYPE_CHECKING:
    from utm.result import Result

_STAGES = {"read": "Reading", "plan": "Planning", "fly": "Flying", "audit": "Auditing", "write": "Writing"}
_STAGES |= {"intercept": "Defending", "study": "Running"}


class TerminalWatcher(Watcher):
    """A bar for each stage on a terminal. In a log, a line for each stage and each quarter of it."""

    def __init__(self, console: Console) -> None:
        columns = TextColumn("{task.description:9}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        self.bars = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
        self._console, self._name, self._quarter = console, "", 0
        self._task: TaskID | None = None

    def stage(self, name: str) -> None:
        if self._task is not None:
            self.bars.update(self._task, total=1, completed=1)
        self._name, self._quarter = _STAGES[name], 0
        self._task = self.bars.add_task(self._name, total=None)
        if self.bars.disable:
            self._console.print(self._name)

    def progress(self, share: float) -> None:
        if self._task is not None:
            self.bars.update(self._task, total=1, completed=share)
        if self.bars.disable and self._quarter < int(4 * share) < 4:
            self._quarter = int(4 * share)
            self._console.print(f"{self._name} {share:.0%}")

    def warn(self, message: str) -> None:
        self._console.print(Text.assemble(("Warning: ", "bold yellow"), message), soft_wrap=True)


def print_summary(console: Console, result: "Result", out: Path) -> None:
    summary = result.summary

    def figure(key: str, unit: str) -> str:
        return "none" if summary[key] is None else f"{summary[key]:,.1f} {unit}"

    table = Table(title=Text(summary["name"]), show_header=False)
    for label, text in (
        ("Flown", f"{summary['flown']:,} of {summary['requested']:,} ({summary['flown'] / summary['requested']:.1%})"),
        ("Denied", f"{summary['denied']:,}" + (" (reasons in flights.csv)" if summary["denied"] else "")),
        ("Losses of separation", f"{summary['losses_of_separation']:,}"),
        ("Entered a zone, a building", f"{summary['zone_violations']:,}, {summary['building_violations']:,}"),
        ("Least separation", f"{figure('min_separation_m', 'm')} (limit {result.scenario.policy.separation_m:g} m)"),
        ("Largest tracking error", f"{figure('max_tracking_error_m', 'm')} (bound {figure('tracking_bound_m', 'm')})"),
        ("Mean delay", figure("mean_delay_s", "s")),
        *[("Left their plan to give way", f"{summary['gave_way']:,}")] * (result.scenario.policy.avoidance != "none"),
        *_request_times(result.plan.request_s),
        ("Run time", f"{sum(summary['seconds'].values()):.0f} s"),
    ):
        table.add_row(label, text)
    console.print(table)
    clean, sentence = verdict(summary)
    console.print(Text(sentence, "green") if clean else Panel(Text(sentence), title="ATTENTION", style="bold red"))
    if raid := summary.get("interception"):
        console.print(Text(raid_verdict(raid), "bold red" if raid["through"] else ""))
    if count := len(summary["warnings"]):
        console.print(Text(f"Read the {count} warning{'s' * (count > 1)} above before you rely on this.", "yellow"))
    console.print(Text(f"Results are in {out}"), soft_wrap=True)


def print_inspection(found: dict[str, Any], most_items: int = 15) -> None:
    console, items = Console(highlight=False, markup=False), found["items"]
    for key, figure in found.items():
        if key not in ("items", "warnings") and figure is not None:
            shown = (
                [round(each, 5) for each in figure] if key == "bounds" else len(figure) if key == "parts" else figure
            )
            console.print(f"{key:11}{shown}")
    columns = [key for key in (items[0] if items else ()) if any(each.get(key) not in (None, "") for each in items)]
    caption = f"{min(most_items, len(items))} of {len(items):,}"
    table = Table(*(Column(key, overflow="fold") for key in columns), caption=caption, box=None, pad_edge=False)
    for item in items[:most_items]:
        table.add_row(
            *(Text(f"{cell:.8g}" if isinstance(cell := item.get(key), float) else str(cell)) for key in columns)
        )
    console.print(table)


def _request_times(seconds: tuple[float, ...]) -> list[tuple[str, str]]:
    if not seconds:
        return []
    median, most = 1000 * np.quantile(seconds, [0.5, 0.99])
    return [("Time per request", f"median {median:.0f} ms, 99th percentile {most:.0f} ms")]
