"""What the flights take up and pass over."""

import math
from collections.abc import Container
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from utm.model import CostMap, FlightPlan, Plan, Policy, Tracks
from utm.model.geometry import XY, X, Y, Z

# A flight overflies the people within half of this to either side.
_SWATH_M = 100.0
_BANDS_PER_KM2 = (0, 100, 1000, 5000, 10_000, 20_000)


def route_figures(plan: Plan, tracks: Tracks, arrived: Container[str]) -> dict[str, Any]:
    """The summary's figures on detours, platoons and the people overflown. Only those that `arrived` have a detour."""
    flown = to_destinations = straight = in_platoons = people = 0.0
    memberships = _Memberships(plan)
    seconds_by_band = np.zeros(len(_BANDS_PER_KM2))
    for number, planned in enumerate(plan.accepted):
        span = tracks.rows(number)
        times, points = _route(planned, tracks, span)
        steps = np.hypot(*np.diff(points, axis=0).T)
        flown += steps.sum()
        if planned.flight.id in arrived:
            to_destinations += steps.sum()
            straight += math.dist(planned.flight.origin, planned.flight.destination)
        if plan.transitions:
            rows = np.searchsorted(tracks.times[span], times[:-1]).clip(max=span.stop - span.start - 1)
            in_platoons += steps[memberships.sizes(tracks.platoon_numbers[span][rows], times[:-1]) > 1].sum()
        density = _density(plan.cost_map, points[:-1])
        if density is not None:
            people += density @ steps * _SWATH_M / 1e6
            band = np.digitize(density, _BANDS_PER_KM2[1:])
            seconds_by_band += np.bincount(band, np.diff(times), len(seconds_by_band))

    mapped = flown and plan.cost_map.people_per_km2 is not None
    bands = [*(f"{low}-{high}" for low, high in pairwise(_BANDS_PER_KM2)), f"{_BANDS_PER_KM2[-1]}+"]
    return {
        "detour": round(float(to_destinations / straight - 1), 4) if straight else None,
        "platoon_share": round(float(in_platoons / flown), 4) if flown else None,
        "mean_people_overflown": round(float(people) / len(plan.accepted)) if mapped else None,
        "flight_s_by_density": dict(zip(bands, seconds_by_band.round(1).tolist(), strict=True)) if mapped else None,
    }


def _route(planned: FlightPlan, tracks: Tracks, span: slice) -> tuple[NDArray, NDArray]:
    """Times and places along the planned route, which leaves out the wind's wobble, or the track if it gave way."""
    if planned.flight.id in tracks.released:
        return tracks.times[span], tracks.points[span, XY]
    reference = planned.reference
    return reference.start + np.arange(len(reference.points)), reference.points[:, XY]


def reserved_volume(plan: Plan, policy: Policy) -> float:
    """The airspace reserved, in km^3 s. Each flight holds a cylinder such that two which touch are just separated."""
    if not policy.reservations:
        return 0.0
    radii = {name: policy.separation_m / 2 + each.radius_m for name, each in plan.trackers.items()}
    heights = {name: policy.vertical_separation_m + 2 * each.vertical_radius_m for name, each in plan.trackers.items()}
    volumes = {name: math.pi * radii[name] ** 2 * heights[name] for name in plan.trackers}
    cylinders = sum(volumes[each.flight.vehicle] * each.reference.duration for each in plan.accepted)
    return round((cylinders - _shared_in_platoons(plan, radii, heights)) / 1e9, 6)


def _shared_in_platoons(plan: Plan, radii: dict[str, float], heights: dict[str, float]) -> float:
    """In m^3 s: the lenses in which followers' cylinders overlap those ahead. Members are of one vehicle type."""
    references = {each.flight.id: each.reference for each in plan.accepted}
    shared = 0.0
    for each in plan.accepted:
        if not each.follows or each.follows.ahead not in references:
            continue
        ahead, joins, leaves = each.follows
        times = np.arange(joins, leaves) + 0.5
        radius = radii[each.flight.vehicle]
        apart = references[ahead].at(times) - each.reference.at(times)
        shared_height = np.maximum(heights[each.flight.vehicle] - np.abs(apart[:, Z]), 0)
        gaps = np.minimum(np.hypot(apart[:, X], apart[:, Y]) / (2 * radius), 1)
        shared += 2 * radius**2 * float(shared_height @ (np.arccos(gaps) - gaps * np.sqrt(1 - gaps**2)))
    return shared


def _density(cost_map: CostMap, points: NDArray) -> NDArray | None:
    """The people per km² at each place, or None without a population layer."""
    if cost_map.people_per_km2 is None:
        return None
    nodes = np.rint((points - cost_map.corner) / cost_map.cell).astype(int)
    return cost_map.people_per_km2[tuple(nodes.clip(0, np.subtract(cost_map.people_per_km2.shape, 1)).T)]


class _Memberships:
    """When members join and leave each platoon. As a complex number, a platoon and a second sort by both in turn."""

    def __init__(self, plan: Plan) -> None:
        joins, leaves = [], []
        since: dict[str, tuple[int, int]] = {}
        for change in plan.transitions:
            platoon, start = since.get(change.flight, (0, 0))
            if platoon:
                joins.append(complex(platoon, start))
                leaves.append(complex(platoon, int(change.t)))
            since[change.flight] = change.platoon, int(change.t)
        self._joins = np.sort(np.array(joins, complex))
        self._leaves = np.sort(np.array(leaves, complex))

    def sizes(self, platoons: NDArray, times: NDArray) -> NDArray:
        """How many members each of some platoons has, at its time."""
        asked = platoons + 1j * times.astype(int)
        return np.searchsorted(self._joins, asked, "right") - np.searchsorted(self._leaves, asked, "right")
