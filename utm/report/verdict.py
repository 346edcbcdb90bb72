"""A run's safety findings in words."""

from collections.abc import Mapping, Sequence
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
    "clearance_violations": ("flight came too near a building", "flights came too near a building"),
    "reservation_departures": ("flight left its tracking bound", "flights left their tracking bound"),
    "aborted": ("flight was aborted", "flights were aborted"),
    "marginal_pairs": ("pair was too near the limit to call", "pairs were too near the limit to call"),
}


def verdict(summary: Mapping[str, Any]) -> tuple[bool, str]:
    """Whether flights took place and the audit found nothing, and a sentence that says what it found."""
    found = [
        f"{summary[key]:,} {plural if summary[key] > 1 else singular}"
        for key, (singular, plural) in _VIOLATIONS.items()
        if summary.get(key)  # the first release's summaries have no `unresolved`
    ]
    if found:
        return False, f"{'; '.join(found)}."
    if not summary["flown"]:
        return False, "Nothing flew: every flight was denied."
    return True, "No loss of separation, and no zone or building entered."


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
