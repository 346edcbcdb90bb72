"""The figures of a run, per flight and in all. docs/outputs.md defines each."""

import math
from collections import Counter
from typing import Any

import numpy as np

from utm.audit.exposure import reserved_volume, route_figures
from utm.audit.findings import Audit, Entry
from utm.model import Denial, FlightPlan, Plan, Policy, Tracks

_FLOWN_COLUMNS = (
    *("departure_s", "arrival_s", "duration_s", "distance_m", "altitude_m"),
    *("delay_s", "ground_delay_s", "max_tracking_error_m", "alone_s", "alone_m"),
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
                *(outcome.alone or (outcome.unimpeded_s, outcome.reference.length)),
            ]
        rows.append(
            {"id": flight.id, "status": status, "reason": reason, "requested_departure_s": flight.departure}
            | {name: round(float(figure), 3) for name, figure in zip(_FLOWN_COLUMNS, figures, strict=True)}
            | {"held_up_by": "; ".join(causes(outcome, tracks)), "gave_way_s": tracks.released.get(flight.id, math.nan)}
            | {"losses_of_separation": losses[flight.id], "priority": flight.priority}
            | {"operator": flight.operator, "vehicle": flight.vehicle, "history": getattr(outcome, "history", "")}
        )
    return rows


def causes(outcome: FlightPlan | Denial, tracks: Tracks) -> list[str]:
    """Who or what stood in a flight's quickest way, in the plan or in the air."""
    tactical = tracks.causes.get(outcome.flight.id)
    return list(dict.fromkeys([*getattr(outcome, "causes", ()), *[tactical] * bool(tactical)]))  # type: ignore[list-item]


def totals(plan: Plan, tracks: Tracks, found: Audit, policy: Policy) -> dict[str, Any]:
    rows = flight_rows(plan, tracks, found)
    statuses = Counter(row["status"] for row in rows)

    def over_arrivals(statistic: Any, column: str) -> float | None:
        figures = [row[column] for row in rows if row["status"] == "arrived"]
        return round(float(statistic(figures)), 3) if figures else None

    def beyond_alone(column: str, alone: str) -> float | None:
        total, least = (over_arrivals(np.sum, name) for name in (column, alone))
        return round(total / least - 1, 4) if total and least else None

    def flights_in(entries: tuple[Entry, ...]) -> int:
        return len({entry.flight for entry in entries})

    starts, ends = np.sort(tracks.times[tracks.offsets[:-1]]), np.sort(tracks.times[tracks.offsets[1:] - 1])
    airborne = np.arange(1, len(starts) + 1) - np.searchsorted(ends, starts, side="right")
    strays = {*tracks.released, *(entry.flight for entry in found.departures)}
    least = found.min_separation_m
    return {
        "requested": len(rows),
        "flown": statuses["arrived"],
        "denied": statuses["denied"],
        "aborted": statuses["aborted"],
        "losses_of_separation": len(found.losses),
        "time_in_loss_s": round(sum(loss.duration_s for loss in found.losses), 3),
        "losses_in_cruise": sum(loss.in_cruise for loss in found.losses),
        "zone_violations": flights_in(found.zone_entries),
        "building_violations": flights_in(found.building_entries),
        "clearance_violations": flights_in(found.clearance_breaches),
        "reservation_departures": flights_in(found.departures),
        "conformance": math.floor(1e4 * (1 - len(strays) / len(tracks.ids))) / 1e4 if tracks.ids else None,
        "gave_way": len(tracks.released),
        "marginal_pairs": found.marginal_pairs,
        "min_separation_m": None if least is None else math.floor(least * 1000) / 1000,  # never rounded up to safe
        "max_tracking_error_m": round(max(found.tracking_errors_m.values(), default=0.0), 3),
        "tracking_bound_m": round(max(plan.trackers[each.flight.vehicle].bound_m for each in plan.outcomes), 3),
        "mean_delay_s": over_arrivals(np.mean, "delay_s"),
        "p95_delay_s": over_arrivals(_p95, "delay_s"),
        "max_delay_s": over_arrivals(np.max, "delay_s"),
        "mean_duration_s": over_arrivals(np.mean, "duration_s"),
        "mean_distance_m": over_arrivals(np.mean, "distance_m"),
        "mean_ground_delay_s": over_arrivals(np.mean, "ground_delay_s"),
        "duration_vs_alone": beyond_alone("duration_s", "alone_s"),
        "detour_vs_alone": beyond_alone("distance_m", "alone_m"),
        **{f"delay_by_{column}": _delay_by(rows, column) for column in ("operator", "priority")},
        **route_figures(plan, tracks),
        "reserved_km3_s": reserved_volume(plan, policy),
        "peak_airborne": int(airborne.max(initial=0)),
        "manoeuvring_flights": sum(planned.manoeuvres for planned in plan.accepted),
        **{
            kind: sum(planned.history == kind for planned in plan.accepted)
            for kind in ("replanned", "diverted", "evaded")
        },
        "reach_solves": plan.reach_solves,
    }


def _p95(delays: Any) -> float:
    """The least delay that 95% of the flights do not pass."""
    return float(np.quantile(delays, 0.95, method="inverted_cdf"))


def _delay_by(rows: list[dict[str, Any]], column: str) -> dict[str, dict[str, float | None]]:
    groups: dict[Any, list[dict[str, Any]]] = {}
    for row in rows:
        groups.setdefault(row[column], []).append(row)
    figures = {}
    for name, group in sorted(groups.items()):
        delays = [row["delay_s"] for row in group if row["status"] == "arrived"]
        statistics: dict[str, Any] = {"mean_s": np.mean, "p95_s": _p95, "max_s": max}
        figures[name if isinstance(name, str) else f"{name:.15g}"] = {
            "requested": len(group),
            "flown": len(delays),
            **{key: round(float(statistic(delays)), 3) if delays else None for key, statistic in statistics.items()},
        }
    return figures
