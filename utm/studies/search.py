"""The capacity search of one case, by bisection on the logarithm of the demand."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from utm.model.study_keys import Capacity


@dataclass
class Search:
    """`met` is the greatest demand that met the thresholds so far, and `missed` the least that did not."""

    keys: Capacity
    met: float | None = None
    missed: float | None = None
    steps: int = 0
    failed: bool = False

    def next_demand(self) -> float | None:
        """An end of the range is tried only if the search has run up against it."""
        if self.failed:
            return None
        if self.steps < self.keys.steps:
            return float(f"{math.sqrt((self.met or self.keys.low) * (self.missed or self.keys.high)):.4g}")
        if self.steps == self.keys.steps and None in (self.met, self.missed):
            return self.keys.low if self.met is None else self.keys.high
        return None

    def note(self, demand: float, summary: Mapping[str, Any] | None) -> None:
        self.steps, self.failed = self.steps + 1, summary is None
        if summary is not None:
            figures = {**summary, "denied_share": 1 - summary["flown"] / summary["requested"]}
            within = all(
                figures[key] is not None and figures[key] <= most for key, most in self.keys.thresholds.items()
            )
            # Traffic that is not kept apart has no delay, but that is not capacity.
            if within and not summary["losses_of_separation"]:
                self.met = demand
            else:
                self.missed = demand

    def outcome(self) -> dict[str, Any]:
        found = (
            "failed" if self.failed else "below low" if not self.met else "above high" if not self.missed else "found"
        )
        return {
            "capacity_per_hour": self.met if found == "found" else math.nan,
            "met": self.met,
            "missed": self.missed,
            "search": found,
        }
