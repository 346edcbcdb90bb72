"""Why a flight got no reservation, in words that say what to change."""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import replace

import shapely

from utm.model import Closure, Flight, Policy, Reference, Tracker
from utm.model.power import usable_wh
from utm.routing import Option
from utm.routing.airspeed import LEAST_HEADWAY_M_S
from utm.routing.envelope import can_fly, energy_wh, lasts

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
    tracker = options[0].tracker
    flyable = [way for way in ways.values() if can_fly(way, tracker)]
    if not flyable and tracker.known_wind_m_s + 2 * LEAST_HEADWAY_M_S > tracker.max_speed_m_s:
        return (
            f"No route can be flown in a wind of up to {tracker.known_wind_m_s:.1f} m/s, as the vehicle's airspeed is "
            f"planned up to {tracker.max_speed_m_s:.1f} m/s. Use a faster vehicle, a lower altitude, or another time."
        )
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
            f"The flight takes {alone.duration} s{_in_the_wind(alone, tracker)}, and vehicles.{flight.vehicle}."
            f"endurance_s is {quickest.endurance_s:g}. Use a vehicle that lasts longer, or a more direct routing."
        )
    if not any(lasts(way, tracker) for way in ways.values()):
        vehicle = tracker.vehicle
        return (
            f"The flight takes up to {min(energy_wh(way, tracker) for way in ways.values()):.1f} Wh of energy"
            f"{_in_the_wind(alone, tracker)}, and vehicles.{flight.vehicle} has {usable_wh(vehicle):.1f} Wh in its "
            f"battery besides a reserve of {vehicle.battery_reserve:.0%}. Raise battery_wh, or lower payload_kg."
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


def _in_the_wind(way: Reference, tracker: Tracker) -> str:
    """Words for a wind that is against a way, if one is."""
    if tracker.known_wind is None:
        return ""
    winds, *_ = tracker.known_wind.cases(way.points)
    head_wind = -float((winds * way.velocities).sum() / way.length)
    return f" against a head wind of {head_wind:.1f} m/s" if head_wind >= 0.5 else ""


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
