"""Everything that the audit found."""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from utm.audit.entries import intrusions
from utm.audit.separation import encounters
from utm.model import TRACK_TOLERANCE_M, Airspace, Mode, Plan, Policy, Prisms, Tracks, Traffic
from utm.model.tracks import IN_COLUMN

# Resting on a roof is not being inside the building, and flying at exactly the clearance is keeping it.
_ROUNDING_M = 1e-6

Position = tuple[float, float, float]


@dataclass(frozen=True)
class Loss:
    """One pair of flights that lost separation: when and where they were closest, and for how long in all.

    `in_cruise` is whether any of it came while neither was in the column over a pad.
    """

    flight: str
    other: str
    t: float
    position: Position
    distance_m: float
    duration_s: float
    in_cruise: bool = False


@dataclass(frozen=True)
class Entry:
    """The last sample before a flight first entered something."""

    flight: str
    obstacle: str
    t: float
    position: Position


@dataclass(frozen=True)
class Audit:
    """`marginal_pairs` kept their separation by less than the tracks can resolve."""

    losses: tuple[Loss, ...]
    marginal_pairs: int
    min_separation_m: float | None
    zone_entries: tuple[Entry, ...]
    building_entries: tuple[Entry, ...]
    clearance_breaches: tuple[Entry, ...]
    tracking_errors_m: Mapping[str, float]
    departures: tuple[Entry, ...]


def audit(tracks: Tracks, airspace: Airspace, policy: Policy, plan: Plan | None = None) -> Audit:
    """With a `plan`, also measures how closely each flight kept to it."""

    def entry(flight: int, obstacle: str, row: int) -> Entry:
        return Entry(tracks.ids[flight], obstacle, float(tracks.times[row]), tuple(tracks.points[row].tolist()))

    def entries(prisms: Prisms, *reach: float | np.ndarray) -> tuple[Entry, ...]:
        found = intrusions(tracks, prisms, *reach)  # type: ignore[arg-type]
        return tuple(entry(flight, prisms.names[prism], row) for flight, prism, row in found)

    def round_buildings() -> tuple[tuple[Entry, ...], tuple[Entry, ...]]:
        clearance, cruising = policy.clearance_m - _ROUNDING_M, ~np.isin(tracks.modes, IN_COLUMN)
        breaches = entries(airspace.buildings, clearance, clearance, cruising) if clearance > 0 else ()
        return entries(airspace.buildings, -_ROUNDING_M), breaches

    # Beside the rest, and both in one thread, as two may not share prepared shapes.
    aside = ThreadPoolExecutor(1)
    buildings = aside.submit(round_buildings)
    aside.shutdown(wait=False)
    errors, departures = {}, []
    planned = {each.flight.id: each for each in plan.accepted} if plan else {}
    for flight, name in enumerate(tracks.ids):
        if plan and name in planned:
            rows = tracks.rows(flight)
            if name in tracks.released:  # from then on it has no plan to keep to
                rows = slice(rows.start, rows.start + int(np.searchsorted(tracks.times[rows], tracks.released[name])))
            offsets = tracks.points[rows] - planned[name].reference.at(tracks.times[rows])
            sideways = np.hypot(offsets[:, 0], offsets[:, 1])
            errors[name] = float(sideways.max(initial=0))
            bound = plan.trackers[planned[name].flight.vehicle].bound_m
            if (outside := (sideways > bound) | (np.abs(offsets[:, 2]) > 1e-3)).any():
                departures.append(entry(flight, "outside its tracking bound", rows.start + int(outside.argmax())))

    losses, marginal, least = _losses(tracks, airspace.traffic, policy)
    return Audit(
        losses=losses,
        marginal_pairs=marginal,
        min_separation_m=least if math.isfinite(least) else None,
        zone_entries=entries(airspace.zones)
        + tuple(
            entry
            for each in airspace.closures
            for entry in entries(
                Prisms().plus([each]), 0, 0, (tracks.times >= each.opens) & (tracks.times < each.closes)
            )
        ),
        building_entries=buildings.result()[0],
        clearance_breaches=buildings.result()[1],
        tracking_errors_m=errors,
        departures=tuple(departures),
    )


def _losses(flown: Tracks, traffic: tuple[Traffic, ...], policy: Policy) -> tuple[tuple[Loss, ...], int, float]:
    tracks = (
        flown
        if not traffic
        else replace(
            flown,
            ids=(*flown.ids, *(each.name for each in traffic)),
            offsets=np.append(flown.offsets, flown.offsets[-1] + np.cumsum([len(each.points) for each in traffic])),
            platoons=np.pad(flown.platoon_numbers, (0, sum(len(each.points) for each in traffic))),
            modes=np.pad(flown.modes, (0, sum(len(each.points) for each in traffic)), constant_values=Mode.CRUISE),
            times=np.concatenate([flown.times, *(each.times for each in traffic)]),
            points=np.concatenate([flown.points, *(each.points for each in traffic)]),
        )
    )
    found, least = encounters(tracks, len(flown.ids), policy, 2 * TRACK_TOLERANCE_M)
    found = found[np.argsort(found[:, 2], kind="stable")]
    _, closest, pair = np.unique(found[:, :2], axis=0, return_index=True, return_inverse=True)
    losses = []
    for (a, b, spare, distance, t, *_), seconds, cruising in zip(
        found[closest].tolist(), np.bincount(pair, found[:, 5]), np.bincount(pair, found[:, 6]).tolist(), strict=True
    ):
        if spare < 0:
            rows = tracks.rows(int(a))
            x, y, z = (float(np.interp(t, tracks.times[rows], axis)) for axis in tracks.points[rows].T)
            names = tracks.ids[int(a)], tracks.ids[int(b)]
            losses.append(Loss(*names, t, (x, y, z), distance, float(seconds), cruising > 0))
    return tuple(sorted(losses, key=lambda loss: loss.t)), len(closest) - len(losses), least
