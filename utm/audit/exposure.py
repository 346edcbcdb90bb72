"""What the flights take up and pass over."""

import math
from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from utm.model import CostMap, Plan, Policy, Tracks

# A flight overflies the people within half of this to either side.
_SWATH_M = 100.0
_BANDS_PER_KM2 = (0, 100, 1000, 5000, 10_000, 20_000)


def route_figures(plan: Plan, tracks: Tracks) -> dict[str, Any]:
    """Along the planned routes, which leave out the wind's wobble, or the tracks of those that gave way."""
    flown = straight = together = people = 0.0
    sizes, banded = _company(plan), np.zeros(len(_BANDS_PER_KM2))
    for number, planned in enumerate(plan.accepted):
        span = tracks.rows(number)
        points, times = (
            planned.reference.points[:, :2],
            planned.reference.start + np.arange(len(planned.reference.points)),
        )
        if planned.flight.id in tracks.released:
            points, times = tracks.points[span, :2], tracks.times[span]
        steps = np.hypot(*np.diff(points, axis=0).T)
        flown, straight = flown + steps.sum(), straight + math.dist(planned.flight.origin, planned.flight.destination)
        if sizes:
            rows = np.searchsorted(tracks.times[span], times[:-1]).clip(max=span.stop - span.start - 1)
            pairs = zip(tracks.platoon_numbers[span][rows].tolist(), times[:-1].astype(int).tolist(), strict=True)
            together += steps[[sizes[pair] > 1 for pair in pairs]].sum()
        if (density := _density(plan.cost_map, points[:-1])) is not None:
            people += density @ steps * _SWATH_M / 1e6
            banded += np.bincount(np.digitize(density, _BANDS_PER_KM2[1:]), np.diff(times), len(banded))
    mapped = flown and plan.cost_map.people_per_km2 is not None
    bands = [*(f"{low}-{high}" for low, high in pairwise(_BANDS_PER_KM2)), f"{_BANDS_PER_KM2[-1]}+"]
    return {
        "detour": round(float(flown / straight - 1), 4) if flown else None,
        "platoon_share": round(float(together / flown), 4) if flown else None,
        "mean_people_overflown": round(float(people) / len(plan.accepted)) if mapped else None,
        "flight_s_by_density": dict(zip(bands, banded.round(1).tolist(), strict=True)) if mapped else None,
    }


def reserved_volume(plan: Plan, policy: Policy) -> float:
    """In km^3 s. Each flight holds a cylinder so large that two which touch are just separated."""
    radii = {name: policy.separation_m / 2 + each.radius_m for name, each in plan.trackers.items()}
    discs = sum(math.pi * radii[each.flight.vehicle] ** 2 * each.reference.duration for each in plan.accepted)
    return round(
        (discs - _shared_in_platoons(plan, radii)) * policy.vertical_separation_m / 1e9 * policy.reservations, 6
    )


def _shared_in_platoons(plan: Plan, radii: dict[str, float]) -> float:
    """In m^2 s: the lenses in which followers' discs overlap the discs ahead. Members are of one vehicle type."""
    references = {each.flight.id: each.reference for each in plan.accepted}
    shared = 0.0
    for each in plan.accepted:
        if not each.follows or each.follows[0] not in references:
            continue
        ahead, joins, leaves = each.follows
        times, radius = np.arange(joins, leaves) + 0.5, radii[each.flight.vehicle]
        apart = references[ahead].at(times) - each.reference.at(times)
        gaps = np.minimum(np.hypot(apart[:, 0], apart[:, 1]) / (2 * radius), 1)[np.isclose(apart[:, 2], 0)]
        shared += 2 * radius**2 * float(np.sum(np.arccos(gaps) - gaps * np.sqrt(1 - gaps**2)))
    return shared


def _density(cost_map: CostMap, points: NDArray) -> NDArray | None:
    if cost_map.people_per_km2 is None:
        return None
    nodes = np.rint((points - cost_map.corner) / cost_map.cell).astype(int)
    return cost_map.people_per_km2[tuple(nodes.clip(0, np.subtract(cost_map.people_per_km2.shape, 1)).T)]


def _company(plan: Plan) -> Counter[tuple[int, int]]:
    """How many members each platoon has in each second."""
    sizes: Counter[tuple[int, int]] = Counter()
    since: dict[str, tuple[int, int]] = {}
    for change in plan.transitions:
        platoon, start = since.get(change.flight, (0, 0))
        if platoon:
            sizes.update((platoon, second) for second in range(start, int(change.t)))
        since[change.flight] = change.platoon, int(change.t)
    return sizes
