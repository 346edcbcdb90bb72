"""Everything that the audit found."""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.audit.energy import energy_used
from utm.audit.entries import intrusions
from utm.audit.ground import below_ground, heights_above_ground, outside_band
from utm.audit.separation import Encounter, encounters
from utm.model import TRACK_TOLERANCE_M, Airspace, Mode, Plan, Policy, Prisms, Tracks, Traffic
from utm.model.geometry import X, Y, Z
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
    """A flight that entered an obstacle, or left its tracking bound: its last sample before it first did."""

    flight: str
    obstacle: str
    t: float
    position: Position


@dataclass(frozen=True)
class Audit:
    """What the tracks show.

    Attributes:
        marginal_pairs: How many pairs kept their separation by less than the tracks can resolve.
        min_separation_m: The least horizontal distance of any pair while vertically close, if any ever was.
        clearance_breaches: Flights that cruised within the clearance of a building.
        tracking_errors_m, vertical_errors_m: Each flight's largest distance from its reference, by direction.
        departures: Flights that left either tracking bound.
        energy_wh: What each physical vehicle drew from its battery.
        losses_by_failures, entries_by_failures: What involved a vehicle that was out of hand. No other field has those.
        terrain_entries, band_breaches: Flights that got below the ground, and those that cruised outside the band.
        over_unknown_ground: The ids of the flights for which neither could be checked all the way.
    """

    losses: tuple[Loss, ...]
    marginal_pairs: int
    min_separation_m: float | None
    zone_entries: tuple[Entry, ...]
    building_entries: tuple[Entry, ...]
    clearance_breaches: tuple[Entry, ...]
    tracking_errors_m: Mapping[str, float]
    departures: tuple[Entry, ...]
    terrain_entries: tuple[Entry, ...] = ()
    band_breaches: tuple[Entry, ...] = ()
    over_unknown_ground: frozenset[str] = frozenset()
    vertical_errors_m: Mapping[str, float] = field(default_factory=dict)
    energy_wh: Mapping[str, float] = field(default_factory=dict)
    losses_by_failures: tuple[Loss, ...] = ()
    entries_by_failures: tuple[Entry, ...] = ()


class _Conformance(NamedTuple):
    errors: dict[str, float]
    vertical_errors: dict[str, float]
    departures: tuple[Entry, ...]


def audit(tracks: Tracks, airspace: Airspace, policy: Policy, plan: Plan | None = None) -> Audit:
    """Measures the tracks against each other and the map. With a `plan`, also how closely each flight kept to it."""
    with ThreadPoolExecutor(1) as aside:
        near_buildings = aside.submit(_near_buildings, tracks, airspace, policy.clearance_m)
        conformance = _conformance(tracks, plan) if plan else _Conformance({}, {}, ())
        losses, marginal, least = _losses(tracks, airspace.traffic, policy)
        zone_entries = _entries(tracks, airspace.zones, airspace)
        for closure in airspace.closures:
            in_force = (tracks.times >= closure.opens) & (tracks.times < closure.closes)
            zone_entries += _entries(tracks, Prisms().plus([closure]), airspace, counted=in_force)
        terrain_entries, band_breaches, over_unknown_ground = _over_the_ground(tracks, airspace, policy)
    building_entries, clearance_breaches = near_buildings.result()
    found = Audit(
        losses=losses,
        marginal_pairs=marginal,
        min_separation_m=least if math.isfinite(least) else None,
        zone_entries=zone_entries,
        building_entries=building_entries,
        clearance_breaches=clearance_breaches,
        tracking_errors_m=conformance.errors,
        departures=conformance.departures,
        terrain_entries=terrain_entries + _crashes(tracks, airspace, known=terrain_entries),
        band_breaches=band_breaches,
        over_unknown_ground=over_unknown_ground,
        vertical_errors_m=conformance.vertical_errors,
        energy_wh=energy_used(tracks, airspace, plan) if plan else {},
    )
    return _with_failures_apart(found, tracks.failed) if tracks.failed else found


def _with_failures_apart(found: Audit, failed: Mapping[str, int]) -> Audit:
    """Moves what happened to a vehicle after the second at which it `failed` into the fields for that."""

    def is_consequence(t: float, *flights: str) -> bool:
        return any(failed.get(name, math.inf) <= t for name in flights)

    changes: dict[str, Any] = {"entries_by_failures": ()}
    for kind in "zone_entries", "building_entries", "terrain_entries", "clearance_breaches", "band_breaches":
        entries = getattr(found, kind)
        changes[kind] = tuple(each for each in entries if not is_consequence(each.t, each.flight))
        if kind.endswith("entries"):
            changes["entries_by_failures"] += tuple(each for each in entries if each not in changes[kind])
    by_failures = tuple(each for each in found.losses if is_consequence(each.t, each.flight, each.other))
    losses = tuple(each for each in found.losses if each not in by_failures)
    return replace(found, losses=losses, losses_by_failures=by_failures, **changes)


def _entry(tracks: Tracks, flight: int, obstacle: str, row: int) -> Entry:
    return Entry(tracks.ids[flight], obstacle, float(tracks.times[row]), tuple(tracks.points[row].tolist()))


def _entries(tracks: Tracks, prisms: Prisms, airspace: Airspace, **options: Any) -> tuple[Entry, ...]:
    found = intrusions(tracks, prisms, airspace.terrain, **options)
    return tuple(_entry(tracks, flight, prisms.names[prism], row) for flight, prism, row in found)


def _first_of_each_flight(tracks: Tracks, rows: NDArray, obstacle: str) -> tuple[Entry, ...]:
    flights, firsts = np.unique(tracks.flight_of(rows), return_index=True)
    return tuple(_entry(tracks, flight, obstacle, row) for flight, row in zip(flights, rows[firsts], strict=True))


def _over_the_ground(
    tracks: Tracks, airspace: Airspace, policy: Policy
) -> tuple[tuple[Entry, ...], tuple[Entry, ...], frozenset[str]]:
    """The entries into the ground, the breaches of the band, and the flights that passed over unknown ground."""
    band = policy.band(has_terrain=airspace.terrain is not None)
    if band is None:
        return (), (), frozenset()
    least, greatest = heights_above_ground(tracks, airspace.terrain)
    too_low, too_high = outside_band(tracks, least, greatest, band)
    unknown = np.setdiff1d(np.flatnonzero(np.isnan(least)), tracks.offsets[1:] - 1)
    return (
        _first_of_each_flight(tracks, below_ground(tracks, least), "the ground"),
        _first_of_each_flight(tracks, too_low, "below the height band")
        + _first_of_each_flight(tracks, too_high, "above the height band"),
        frozenset(tracks.ids[flight] for flight in np.unique(tracks.flight_of(unknown))),
    )


def _crashes(tracks: Tracks, airspace: Airspace, known: tuple[Entry, ...]) -> tuple[Entry, ...]:
    """The failed flights that end on the ground with no landing, other than those `known` to have got below it."""
    uncounted = tracks.failed.keys() - {each.flight for each in known}
    ends = [tracks.rows(flight).stop - 1 for flight, name in enumerate(tracks.ids) if name in uncounted]
    rows = np.array([row for row in ends if tracks.modes[row] == Mode.FAULTY], int)
    if not len(rows):
        return ()
    heights = tracks.points[rows, Z] - airspace.ground_at(tracks.points[rows])
    return _first_of_each_flight(tracks, rows[heights <= TRACK_TOLERANCE_M], "the ground")


def _near_buildings(tracks: Tracks, airspace: Airspace, clearance_m: float) -> tuple[tuple[Entry, ...], ...]:
    """The entries, and the breaches of the clearance. Both in one thread, as two may not share prepared shapes."""
    buildings = airspace.buildings
    entries = _entries(tracks, buildings, airspace, headroom=-_ROUNDING_M)
    clearance = clearance_m - _ROUNDING_M
    if clearance <= 0:
        return entries, ()
    cruising = ~np.isin(tracks.modes, IN_COLUMN)
    return entries, _entries(tracks, buildings, airspace, headroom=clearance, distance=clearance, counted=cruising)


def _conformance(tracks: Tracks, plan: Plan) -> _Conformance:
    """Each flight's largest distances from its reference, and where any left a bound."""
    planned_as = {planned.flight.id: planned for planned in plan.accepted}
    errors = {}
    vertical_errors = {}
    departures = []
    for flight, name in enumerate(tracks.ids):
        if name not in planned_as:
            continue
        planned = planned_as[name]
        rows = tracks.rows(flight)
        gave_way_at = tracks.released.get(name, math.inf)
        strayed_at = tracks.failed.get(name, math.inf) if planned.has_strayed else math.inf
        until = min(gave_way_at, strayed_at)  # from then on it has no plan to keep to
        rows = slice(rows.start, rows.start + int(np.searchsorted(tracks.times[rows], until)))
        offsets = tracks.points[rows] - planned.reference.at(tracks.times[rows])
        sideways = np.hypot(offsets[:, X], offsets[:, Y])
        errors[name] = float(sideways.max(initial=0))
        off_height = np.abs(offsets[:, Z])
        vertical_errors[name] = float(off_height.max(initial=0))
        tracker = plan.trackers[planned.flight.vehicle]
        outside = (sideways > tracker.bound_m) | (off_height > max(tracker.vertical_bound_m, 1e-3))
        if outside.any():
            departures.append(_entry(tracks, flight, "outside its tracking bound", rows.start + int(outside.argmax())))
    return _Conformance(errors, vertical_errors, tuple(departures))


def _losses(flown: Tracks, traffic: tuple[Traffic, ...], policy: Policy) -> tuple[tuple[Loss, ...], int, float]:
    """The losses in order of time, the number of marginal pairs, and the least distance."""
    tracks = with_traffic(flown, traffic) if traffic else flown
    found, least = encounters(tracks, traffic, policy, 2 * TRACK_TOLERANCE_M)
    found = found[np.argsort(found["spare_m"], kind="stable")]
    pairs = np.column_stack([found["flight"], found["other"]])
    _, tightest, pair_of = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    seconds_lost = np.bincount(pair_of, found["seconds_lost"]).tolist()
    lost_in_cruise = np.bincount(pair_of, found["seconds_lost_in_cruise"]).tolist()

    losses = []
    for pair, row in enumerate(found[tightest].tolist()):
        encounter = Encounter(*row)
        if encounter.spare_m >= 0:
            continue
        rows = tracks.rows(encounter.flight)
        x, y, z = (float(np.interp(encounter.t, tracks.times[rows], axis)) for axis in tracks.points[rows].T)
        loss = Loss(
            flight=tracks.ids[encounter.flight],
            other=tracks.ids[encounter.other],
            t=encounter.t,
            position=(x, y, z),
            distance_m=encounter.distance_m,
            duration_s=seconds_lost[pair],
            in_cruise=lost_in_cruise[pair] > 0,
        )
        losses.append(loss)
    return tuple(sorted(losses, key=lambda loss: loss.t)), len(tightest) - len(losses), least


def with_traffic(flown: Tracks, traffic: tuple[Traffic, ...]) -> Tracks:
    """Our tracks, followed by those of the other aircraft."""
    lengths = [len(each.points) for each in traffic]
    return replace(
        flown,
        ids=(*flown.ids, *(each.name for each in traffic)),
        offsets=np.append(flown.offsets, flown.offsets[-1] + np.cumsum(lengths)),
        platoons=np.pad(flown.platoon_numbers, (0, sum(lengths))),
        modes=np.pad(flown.modes, (0, sum(lengths)), constant_values=Mode.CRUISE),
        times=np.concatenate([flown.times, *(each.times for each in traffic)]),
        points=np.concatenate([flown.points, *(each.points for each in traffic)]),
    )
