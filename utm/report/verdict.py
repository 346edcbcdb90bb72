"""A run's safety findings in words."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from utm.model import Unresolved

_VIOLATIONS = {
    "unresolved": (
        "flight was left in unresolved danger",
        "flights were left in unresolved danger",
    ),
    "losses_of_separation": ("loss of separation", "losses of separation"),
    "zone_violations": ("flight entered a zone", "flights entered a zone"),
    "building_violations": ("flight hit a building", "flights hit a building"),
    "terrain_violations": ("flight hit the ground", "flights hit the ground"),
    "height_violations": ("flight left the height band", "flights left the height band"),
    "clearance_violations": ("flight came too near a building", "flights came too near a building"),
    "reservation_departures": ("flight left its tracking bound", "flights left their tracking bound"),
    "reserve_violations": ("flight used its battery's reserve", "flights used their battery's reserve"),
    "losses_by_failures": ("loss of separation followed a failure", "losses of separation followed failures"),
    "entries_by_failures": (
        "failed vehicle met a zone, a building or the ground",
        "failed vehicles met zones, buildings or the ground",
    ),
    "aborted": ("flight was aborted", "flights were aborted"),
    "marginal_pairs": ("pair was too near the limit to call", "pairs were too near the limit to call"),
}


def verdict(summary: Mapping[str, Any]) -> tuple[bool, str]:
    """Whether flights took place and the audit found nothing, and a sentence that says what it found.

    A second one names each hazard for which the map had no data, or had data for only some of the flights.
    """
    found = [
        f"{summary[key]:,} {plural if summary[key] > 1 else singular}"
        for key, (singular, plural) in _VIOLATIONS.items()
        if summary.get(key)  # the first release's summaries have no `unresolved`
    ]
    if found:
        return False, f"{'; '.join(found)}.{gaps_in_cover([summary])}"
    if not summary["flown"]:
        return False, "Nothing flew: every flight was denied."
    return True, f"No loss of separation{nothing_entered([summary])}.{gaps_in_cover([summary])}"


def has_no_data(summary: Mapping[str, Any], hazard: str) -> bool:
    """Whether a run is known to have had no data at all on a hazard."""
    return summary.get("cover", {}).get(hazard, 0) is None


def nothing_entered(summaries: Sequence[Mapping[str, Any]]) -> str:
    """The end of a sentence on clean runs, for the kinds of obstacle on which they all had some data."""
    kinds = [kind for kind in ("zone", "building") if not any(has_no_data(each, f"{kind}s") for each in summaries)]
    findings = [f"no mapped {' or '.join(kinds)} entered"] if kinds else []
    if all(each.get("cover", {}).get("terrain") is not None for each in summaries):
        findings.insert(0, "all within the height band")
    if not findings:
        return ""
    *others, last = findings
    return "".join(f", {each}" for each in others) + f", and {last}"


def gaps_in_cover(summaries: Iterable[Mapping[str, Any]]) -> str:
    """A further sentence on the hazards that some runs lacked data on, if any. The worst run counts."""
    least: dict[str, float] = {}
    for summary in summaries:
        if not summary.get("cover"):
            return " What the map covers is not known."
        for hazard, share in summary["cover"].items():
            least[hazard] = min(least.get(hazard, 1), -1 if share is None else share)
    gaps = [
        f"{hazard}: no data" if share < 0 else f"{hazard}: data for only {math.floor(100 * share)}% of flights"
        for hazard, share in least.items()
        if share < 1
    ]
    return f" The map has gaps ({'; '.join(gaps)})." if gaps else ""


def not_measured(summary: Mapping[str, Any]) -> str:
    """A sentence on the figures that a run could not give, if there are any."""
    missing = summary.get("not_measured")
    return f"Without a population layer, it could not give: {', '.join(missing)}." if missing else ""


def unresolved_lines(unresolved: Sequence[Unresolved], most: int) -> list[str]:
    """A sentence for each of the first unresolved dangers, and one that counts the rest."""
    lines = [str(danger) for danger in unresolved[:most]]
    if len(unresolved) > most:
        lines.append(f"And {len(unresolved) - most:,} more.")
    return lines


def raid_verdict(raid: Mapping[str, Any]) -> str:
    """The outcome of an interception game in words, from its part of the summary."""
    lasting = "" if raid["bound_holds_s"] is None else f" in the first {raid['bound_holds_s']} s"
    return (
        f"At most {raid['bound']} of {raid['rogues']} rogue drones could get through{lasting}. "
        f"{raid['through']} did, {raid['captured']} were captured and {raid['held_off']} held off."
    )
