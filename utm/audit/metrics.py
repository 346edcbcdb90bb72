"""The figures of a run, per flight and in all. docs/outputs.md defines each."""

import math
from collections import Counter
from typing import Any

import numpy as np

from utm.audit.findings import Audit, Entry
from utm.model import Denial, Plan, Tracks

# A flight overflies the people within half of this to either side.
_SWATH_M = 100.0
_FLOWN_COLUMNS = (
    *("departure_s", "arrival_s", "duration_s", "distance_m", "altitude_m"),
    *("delay_s", "ground_delay_s", "max_tracking_error_m"),
)


def flight_rows(plan: Plan, tracks: Tracks, found: Audit) -> list[dict[str, Any]]:
    number_of = {name: number for number, name in enumerate(tracks.ids)}
    losses = Counter(name for loss in found.losses for name in (loss.flight, loss.other))
    rows = []
    for outcome in plan.outcomes:
        flight = outcome.flight
        figures = [math.nan] * len(_FLOWN_COLUMNS)
        if isinstance(outcome, Denial):
            status, reason = "denied", outcome.reason
        else:
            status, reason = "arrived", ""
            span = tracks.rows(number_of[flight.id])
            departure, arrival = tracks.times[span][[0, -1]].tolist()
            if flight.id in tracks.aborted:
                status, arrival_s, arrival = "aborted", arrival, math.nan
                reason = "The wind kept it from its destination pad. Plan for the wind that blows: raise wind.max_m_s."
                if arrival_s - departure >= plan.trackers[flight.vehicle].vehicle.endurance_s:
                    reason = "Its endurance ran out while it gave way. Use reservations, or spread out the demand."
            elif outcome.failed_at is not None:
                status, reason = "aborted", f"It failed at {outcome.failed_at} s, and landed where it could."
            elif outcome.history == "returned":
                status, reason = (
                    "aborted",
                    "An event cut it off from its destination, so it returned. Request it again.",
                )
            way = tracks.points[span] if flight.id in tracks.released else outcome.reference.cruise
            figures = [
                departure,
                arrival,
                arrival - departure,
                np.hypot(*np.diff(way[:, :2], axis=0).T).sum(),
                outcome.reference.altitude,
                arrival - outcome.unimpeded_s - flight.departure,
                departure - flight.departure,
                found.tracking_errors_m[flight.id],
            ]
        rows.append(
            {"id": flight.id, "status": status, "reason": reason, "requested_departure_s": flight.departure}
            | {name: round(float(figure), 3) for name, figure in zip(_FLOWN_COLUMNS, figures, strict=True)}
            | {"gave_way_s": tracks.released.get(flight.id, math.nan)}
            | {"losses_of_separation": losses[flight.id], "priority": flight.priority}
            | {"operator": flight.operator, "vehicle": flight.vehicle, "history": getattr(outcome, "history", "")}
        )
    return rows


def totals(plan: Plan, tracks: Tracks, found: Audit) -> dict[str, Any]:
    rows = flight_rows(plan, tracks, found)
    statuses = Counter(row["status"] for row in rows)

    def over_arrivals(statistic: Any, column: str) -> float | None:
        figures = [row[column] for row in rows if row["status"] == "arrived"]
        return round(float(statistic(figures)), 3) if figures else None

    def flights_in(entries: tuple[Entry, ...]) -> int:
        return len({entry.flight for entry in entries})

    starts, ends = np.sort(tracks.times[tracks.offsets[:-1]]), np.sort(tracks.times[tracks.offsets[1:] - 1])
    airborne = np.arange(1, len(starts) + 1) - np.searchsorted(ends, starts, side="right")
    least = found.min_separation_m
    return {
        "requested": len(rows),
        "flown": statuses["arrived"],
        "denied": statuses["denied"],
        "aborted": statuses["aborted"],
        "losses_of_separation": len(found.losses),
        "losses_in_cruise": sum(loss.in_cruise for loss in found.losses),
        "zone_violations": flights_in(found.zone_entries),
        "building_violations": flights_in(found.building_entries),
        "clearance_violations": flights_in(found.clearance_breaches),
        "reservation_departures": flights_in(found.departures),
        "gave_way": len(tracks.released),
        "marginal_pairs": found.marginal_pairs,
        "min_separation_m": None if least is None else math.floor(least * 1000) / 1000,  # never rounded up to safe
        "max_tracking_error_m": round(max(found.tracking_errors_m.values(), default=0.0), 3),
        "tracking_bound_m": round(max(plan.trackers[each.flight.vehicle].bound_m for each in plan.outcomes), 3),
        "mean_delay_s": over_arrivals(np.mean, "delay_s"),
        "max_delay_s": over_arrivals(np.max, "delay_s"),
        "mean_duration_s": over_arrivals(np.mean, "duration_s"),
        "mean_distance_m": over_arrivals(np.mean, "distance_m"),
        **_route_figures(plan, tracks),
        "peak_airborne": int(airborne.max(initial=0)),
        "manoeuvring_flights": sum(planned.manoeuvres for planned in plan.accepted),
        **{
            kind: sum(planned.history == kind for planned in plan.accepted)
            for kind in ("replanned", "diverted", "evaded")
        },
        "reach_solves": plan.reach_solves,
    }


def _route_figures(plan: Plan, tracks: Tracks) -> dict[str, float | None]:
    """Along the planned routes, which leave out the wind's wobble."""
    flown = straight = together = people = 0.0
    density, sizes = plan.cost_map.people_per_km2, _company(plan)
    for number, planned in enumerate(plan.accepted):
        points, span = planned.reference.points[:, :2], tracks.rows(number)
        steps, seconds = np.hypot(*np.diff(points, axis=0).T), planned.reference.start + np.arange(len(points) - 1)
        flown, straight = flown + steps.sum(), straight + math.dist(planned.flight.origin, planned.flight.destination)
        if sizes:
            rows = np.searchsorted(tracks.times[span], seconds).clip(max=span.stop - span.start - 1)
            pairs = zip(tracks.platoon_numbers[span][rows].tolist(), seconds.tolist(), strict=True)
            together += steps[[sizes[pair] > 1 for pair in pairs]].sum()
        if density is not None:
            nodes = np.rint((points[:-1] - plan.cost_map.corner) / plan.cost_map.cell).astype(int)
            people += density[tuple(nodes.clip(0, np.subtract(density.shape, 1)).T)] @ steps * _SWATH_M / 1e6
    return {
        "detour": round(float(flown / straight - 1), 4) if flown else None,
        "platoon_share": round(float(together / flown), 4) if flown else None,
        "mean_people_overflown": round(float(people) / len(plan.accepted)) if flown and density is not None else None,
    }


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
