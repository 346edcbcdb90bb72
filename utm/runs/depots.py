"""A fleet's depots: where they are, and where their pads are laid out."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from utm.errors import InputError, Warn
from utm.formats.scenarios.events import locate
from utm.model import Airspace, Flight, Scenario
from utm.model.deliveries import BACK, EMPTY, Depot, DepotKeys
from utm.model.geometry import Point
from utm.runs.usable_pads import obstacles_for, why_denied

# A table of `[[fleet.depots]]` is about the nearest depot, if that is no further away than this.
_SAME_DEPOT_M = 100
# Pads are this much further apart than two reservations must be, on so many rings round the depot.
_PAD_MARGIN = 1.05
_RINGS = 4


def with_empty_vehicles(scenario: Scenario) -> Scenario:
    """A scenario with a fleet, in which each type that carries a payload has a twin without it, for the flight back."""
    loaded = {name: each for name, each in scenario.vehicles.items() if scenario.fleet and each.payload_kg}
    twins = {name + EMPTY: each.model_copy(update={"payload_kg": 0.0}) for name, each in loaded.items()}
    return scenario.model_copy(update={"vehicles": scenario.vehicles | twins})


def lay_out_depots(orders: Sequence[Flight], scenario: Scenario, airspace: Airspace, warn: Warn) -> tuple[Depot, ...]:
    """A depot wherever orders start, with its pads on the nearest usable places of a honeycomb."""
    keys = scenario.fleet
    assert keys
    names = {each.id for each in orders}
    if clash := next((name for name in sorted(names) if name + BACK in names), None):
        raise InputError(f"The id {clash + BACK!r} is needed for the flight back of the order {clash!r}. Rename it.")
    places = sorted({each.origin for each in orders})
    own_keys = _keys_by_place(keys.depots, places, airspace)
    maps = [obstacles_for(name, scenario, airspace) for name in scenario.vehicles]
    spacing = _PAD_MARGIN * (scenario.policy.separation_m + 2 * max(each.radius_m for each in maps))
    taken: list[Point] = list(places)

    def is_usable(pad: Point) -> bool:
        hop = replace(orders[0], origin=pad, destination=pad)
        is_apart = all(math.dist(pad, other) > spacing - 1e-6 for other in taken)
        return is_apart and not any(why_denied(hop, scenario.policy.altitudes_m, each) for each in maps)

    depots = []
    short = 0
    for place in places:
        own = own_keys.get(place, DepotKeys(at=(0, 0)))
        wanted = own.pads or keys.pads
        pads = [place]
        for pad in _honeycomb(place, spacing):
            if len(pads) < wanted and is_usable(pad):
                pads.append(pad)
                taken.append(pad)
        short += len(pads) < wanted
        depots.append(Depot(place, tuple(pads), own.vehicles or keys.vehicles))
    if short:
        warn(f"{short} of {len(depots)} depots have no room for all of their pads. See fleet-depots.csv.")
    return tuple(depots)


def _keys_by_place(tables: Sequence[DepotKeys], places: list[Point], airspace: Airspace) -> dict[Point, DepotKeys]:
    found = {}
    for number, table in enumerate(tables):
        at = locate(table.at, f"fleet.depots[{number}].at", airspace)
        nearest = min(places, key=lambda place: math.dist(place, at))
        if math.dist(nearest, at) > _SAME_DEPOT_M:
            raise InputError(
                f"fleet.depots[{number}].at: no order starts within {_SAME_DEPOT_M} m of it. Check the place."
            )
        found[nearest] = table
    return found


def _honeycomb(centre: Point, spacing: float) -> list[Point]:
    """The points of a hexagonal lattice round a centre, nearest first."""
    steps = range(-_RINGS, _RINGS + 1)
    offsets = np.array([(a + b / 2, b * math.sqrt(3) / 2) for a in steps for b in steps if a or b])
    nearest_first = offsets[np.argsort(np.hypot(*offsets.T).round(6), kind="stable")]
    return [(x, y) for x, y in (centre + spacing * nearest_first).tolist()]
