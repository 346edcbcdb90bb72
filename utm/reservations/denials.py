"""Why a flight got no reservation, in words that say what to change."""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import replace

import shapely

from utm.model import Closure, Flight, Policy, Reference, Tracker
from utm.routing import Option

_DAY_S = 86_400


def why_denied(
    flight: Flight,
    options: Sequence[Option],
    earliest: int,
    patience: float,
    policy: Policy,
    in_the_way: Callable[[Tracker, Reference, int], tuple[str, ...]],
    traffic: Container[str],
) -> str:
    """The reason for a flight that may leave from `earliest` and lose `patience` seconds, but found no way.

    `in_the_way` names who rules out the first so many delays of a reference. `traffic` are those that are not ours.
    """
    ways = {option: option.reference(earliest, option.course) for option in options if option.course}
    if not ways and any(option.aim for option in options):
        return (
            "No route within the height band leads round the zones, the buildings, and any steep or unknown ground. "
            "Widen the band from policy.min_height_m to max_height_m, raise area.margin_m, or plan for less wind."
        )
    if not ways:
        return (
            "No route leads round the zones and buildings at any altitude. "
            "Add a higher altitude, raise area.margin_m, or plan for less wind."
        )
    quickest = min(ways, key=lambda option: ways[option].end)
    alone = ways[quickest]
    if alone.duration > quickest.endurance_s:
        return (
            f"The flight takes {alone.duration} s, and vehicles.{flight.vehicle}.endurance_s is "
            f"{quickest.endurance_s:g}. Use a vehicle that lasts longer, or a more direct routing."
        )
    if flight.arrival is not None and flight.arrival < alone.end:
        return (
            f"Even alone it lands at {alone.end} s, after its arrival time of {flight.arrival:g} s. "
            "Allow an earlier departure or a later arrival."
        )

    limit = f"within policy.max_delay_s = {policy.max_delay_s:g} s. Raise that"
    if patience < 0:
        return f"It cannot leave before {earliest} s, which is not {limit}, or ask for a later departure."
    if flight.arrival is not None and policy.timing == "latest_departure":
        patience = min(policy.max_delay_s, flight.arrival - alone.end)
        alone = replace(alone, start=math.ceil(flight.arrival - alone.duration - patience))
        limit = f"that lands by {flight.arrival:g} s. Allow an earlier departure or raise policy.max_delay_s"
    elif flight.arrival is not None and flight.arrival - alone.end < patience:
        patience = flight.arrival - alone.end
        limit = f"that lands by {flight.arrival:g} s. Allow a later arrival"
    names = in_the_way(quickest.tracker, alone, math.floor(min(patience, _DAY_S)) + 1)
    if any(name in traffic for name in names):
        return (
            f"Other aircraft ({', '.join(names)}) hold the airspace, and no altitude has a slot {limit}, "
            "or ask for another time."
        )
    return (
        f"Other flights ({', '.join(names)}) hold the airspace, and no altitude has a slot {limit}, "
        "add altitudes, or raise this flight's priority."
    )


def why_closed(flight: Flight, closures: Sequence[Closure], policy: Policy, besides: str = "") -> str:
    """The reason for a flight that could neither go round some closures nor miss them in time.

    `besides` is why the last attempt failed. It is repeated if other traffic was the cause of that.
    """
    accounts = "; ".join(_account(closure, flight) for closure in closures[:3])
    if flight.arrival is None:
        limit = f"within policy.max_delay_s = {policy.max_delay_s:g} s"
    else:
        limit = f"that lands by {flight.arrival:g} s"
    reason = f"{accounts[:1].upper()}{accounts[1:]}. There is no way round, and no slot {limit}. Ask for another time."
    return f"{reason} {besides}" if besides.startswith(("Other ", "The flight takes")) else reason


def _account(closure: Closure, flight: Flight) -> str:
    until = "" if closure.closes == math.inf else f" until {closure.closes:g} s"
    when = f"which is in force from {max(closure.opens, 0)} s{until}"
    for end, pad in ("origin", flight.origin), ("destination", flight.destination):
        if shapely.intersects_xy(closure.shape, *pad):
            return f"the {end} pad is {'under' if closure.lower > 0 else 'inside'} {closure.name}, {when}"
    return f"its way or a pad is too near {closure.name}, {when}"
