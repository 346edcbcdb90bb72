"""The capacity search of one case, by bisection on the logarithm of the demand."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from utm.model.study_keys import Capacity


@dataclass
class Search:
    """A search so far: `met` is the greatest demand that met the thresholds, and `missed` the least that did not."""

    keys: Capacity
    met: float | None = None
    missed: float | None = None
    steps: int = 0
    failed: bool = False

    def next_demand(self) -> float | None:
        """The flights an hour to try next, or None at the end. An end of the range is tried only if the search runs up
        against it.
        """
        if self.failed:
            return None
        if self.steps < self.keys.steps:
            return float(f"{math.sqrt((self.met or self.keys.low) * (self.missed or self.keys.high)):.4g}")
        if self.steps == self.keys.steps and None in (self.met, self.missed):
            return self.keys.low if self.met is None else self.keys.high
        return None

    def note(self, demand: float, summary: Mapping[str, Any] | None) -> None:
        """Takes in the summary of a run at this demand, or None if the run failed."""
        self.steps = self.steps + 1
        self.failed = summary is None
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
        """The search's columns in capacity.csv."""
        if self.failed:
            ending = "failed"
        elif not self.met:
            ending = "below low"
        else:
            ending = "found" if self.missed else "above high"
        capacity = self.met if ending == "found" else math.nan
        return {"capacity_per_hour": capacity, "met": self.met, "missed": self.missed, "search": ending}
