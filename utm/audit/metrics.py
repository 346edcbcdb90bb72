"""The figures of a run, per flight and in all. docs/outputs.md defines each."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from utm.audit.exposure import reserved_volume, route_figures
from utm.audit.findings import Audit, Entry
from utm.model import Airspace, Denial, FlightPlan, Plan, Policy, Tracks, Wind
from utm.model.geometry import XY
from utm.model.plan import Quickest
from utm.model.power import usable_wh

Row = dict[str, Any]
_AT_THE_PAD_M = 1.0
_CUT_OFF = {
    "returned": "An event cut it off from its destination, so it returned. Request it again.",
    "redirected": "An event cut it off from its destination, so it landed at another pad. Request it again.",
    "put_down": "An event left it no pad within reach, so it landed where it was. Give more notice, or more endurance.",
}


class _Flown(NamedTuple):
    """The columns of flights.csv that a denied flight has no figure for."""

    departure_s: float = math.nan
    arrival_s: float = math.nan
    duration_s: float = math.nan
    distance_m: float = math.nan
    altitude_m: float = math.nan
    delay_s: float = math.nan
    ground_delay_s: float = math.nan
    max_tracking_error_m: float = math.nan
    alone_s: float = math.nan
    alone_m: float = math.nan


def as_flown(plan: Plan, tracks: Tracks) -> Plan:
    """The plan with a denial for each flight that never took off, and with its platoons as they were flown."""
    if tracks.transitions is not None:
        plan = replace(plan, transitions=tracks.transitions)

    def outcome_of(planned: FlightPlan | Denial) -> FlightPlan | Denial:
        closure = tracks.grounded.get(planned.flight.id)
        if closure is None:
            return planned
        reason = f"It gave way on the ground, and then {closure} held it for over policy.max_delay_s. Request it again."
        return Denial(planned.flight, reason)

    return replace(plan, outcomes=tuple(map(outcome_of, plan.outcomes))) if tracks.grounded else plan


def flight_rows(plan: Plan, tracks: Tracks, found: Audit) -> list[Row]:
    """The rows of flights.csv, but for the pads' coordinates."""
    rows_of = {name: tracks.rows(number) for number, name in enumerate(tracks.ids)}
    losses = Counter(name for loss in found.losses for name in (loss.flight, loss.other))
    hazards = defaultdict(list)
    for danger in plan.unresolved:
        hazards[danger.flight].append(danger.hazard)
    table = []
    for outcome in as_flown(plan, tracks).outcomes:
        flight = outcome.flight
        if isinstance(outcome, Denial):
            status = "denied"
            reason = outcome.reason
            history = ""
            flown = _Flown()
        else:
            reason = _why_aborted(outcome, plan, tracks, rows_of[flight.id])
            status = "aborted" if reason else "arrived"
            history = outcome.history
            flown = _figures(outcome, tracks, rows_of[flight.id], found)
            if reason:
                flown = flown._replace(delay_s=math.nan)  # there is no arrival to compare
        due = flight.arrival if status == "arrived" else None
        energy = found.energy_wh.get(flight.id, math.nan)
        row = {
            "id": flight.id,
            "status": status,
            "reason": reason,
            "requested_departure_s": flight.departure,
            **{column: round(float(figure), 3) for column, figure in flown._asdict().items()},
            "held_up_by": "; ".join(causes(outcome, tracks)),
            "gave_way_s": tracks.released.get(flight.id, math.nan),
            "losses_of_separation": losses[flight.id],
            "priority": flight.priority,
            "operator": flight.operator,
            "vehicle": flight.vehicle,
            "history": history,
            "late_s": math.nan if due is None else round(max(float(flown.arrival_s) - due, 0.0), 3),
            "unresolved": "; ".join(hazards[flight.id]),
            "failure": "" if isinstance(outcome, Denial) else outcome.failure,
            "max_vertical_error_m": round(found.vertical_errors_m.get(flight.id, math.nan), 3),
            "energy_wh": round(energy, 3),
            "battery_left": round(1 - energy / plan.trackers[flight.vehicle].vehicle.battery_wh, 4),
        }
        table.append(row)
    return table


def _why_aborted(planned: FlightPlan, plan: Plan, tracks: Tracks, rows: slice) -> str:
    """Why a flight that took off did not land at its destination, or nothing if it did."""
    failed_at = tracks.failed.get(planned.flight.id)
    if failed_at is not None and planned.has_strayed:
        return f"It {'fell' if planned.failure == 'fall' else 'flew away'} at {failed_at} s."
    if planned.flight.id in tracks.aborted:
        if np.ptp(tracks.times[rows]) >= plan.trackers[planned.flight.vehicle].vehicle.endurance_s:
            return "Its endurance ran out while it gave way. Use reservations, or spread out the demand."
        return "The wind kept it from its destination pad. Plan for the wind that blows: raise wind.max_m_s."
    at_its_pad = math.dist(tracks.points[rows.stop - 1, XY], planned.flight.destination) <= _AT_THE_PAD_M
    if planned.failed_at is not None and not (planned.is_out_of_hand and at_its_pad):
        return f"It failed at {planned.failed_at} s, and landed where it could."
    if not at_its_pad:
        return _CUT_OFF.get(planned.history, "A closure cut it off after it gave way, so it landed at another pad.")
    return ""


def _figures(planned: FlightPlan, tracks: Tracks, rows: slice, found: Audit) -> _Flown:
    flight, reference = planned.flight, planned.reference
    departure = tracks.times[rows.start]
    arrival = math.nan if flight.id in tracks.aborted else tracks.times[rows.stop - 1]
    way = tracks.points[rows] if flight.id in tracks.released or planned.has_strayed else reference.cruise
    alone = planned.alone or Quickest(planned.unimpeded_s, reference.length)
    return _Flown(
        departure_s=departure,
        arrival_s=arrival,
        duration_s=arrival - departure,
        distance_m=np.hypot(*np.diff(way[:, XY], axis=0).T).sum(),
        altitude_m=reference.altitude,
        delay_s=arrival - planned.unimpeded_s - flight.departure,
        ground_delay_s=departure - flight.departure,
        max_tracking_error_m=found.tracking_errors_m[flight.id],
        alone_s=alone.duration_s,
        alone_m=alone.length_m,
    )


def causes(outcome: FlightPlan | Denial, tracks: Tracks) -> list[str]:
    """Who or what stood in a flight's quickest way, in the plan or in the air."""
    names = list(outcome.causes) if isinstance(outcome, FlightPlan) else []
    if tracks.causes.get(outcome.flight.id):
        names.append(tracks.causes[outcome.flight.id])
    return list(dict.fromkeys(names))


def totals(plan: Plan, tracks: Tracks, found: Audit, policy: Policy) -> dict[str, Any]:
    """The figures of summary.json."""
    plan = as_flown(plan, tracks)
    rows = flight_rows(plan, tracks, found)
    arrived = [row for row in rows if row["status"] == "arrived"]
    statuses = Counter(row["status"] for row in rows)
    histories = Counter(planned.history for planned in plan.accepted)
    return {
        "requested": len(rows),
        "flown": statuses["arrived"],
        "denied": statuses["denied"],
        "aborted": statuses["aborted"],
        **_safety(plan, tracks, found),
        "unresolved": len({danger.flight for danger in plan.unresolved}),
        "unresolved_hazards": [asdict(danger) for danger in plan.unresolved],
        "late": sum(row["late_s"] > 0 for row in rows),
        **_efficiency(arrived),
        **_energy(plan, rows),
        "delay_by_operator": _delay_by(rows, "operator"),
        "delay_by_priority": _delay_by(rows, "priority"),
        **route_figures(plan, tracks, {row["id"] for row in arrived}),
        "reserved_km3_s": reserved_volume(plan, policy),
        "peak_airborne": _peak_airborne(tracks),
        "manoeuvring_flights": sum(planned.manoeuvres for planned in plan.accepted),
        "replanned": histories["replanned"],
        "diverted": histories["diverted"],
        "evaded": histories["evaded"],
        "reach_solves": plan.reach_solves,
    }


def _safety(plan: Plan, tracks: Tracks, found: Audit) -> dict[str, Any]:
    """The conformance and the least separation are rounded down, so that neither is ever rounded up to safe."""

    def flights_in(entries: tuple[Entry, ...]) -> int:
        return len({entry.flight for entry in entries})

    off_plan = {*tracks.released, *(entry.flight for entry in found.departures)}
    least = found.min_separation_m
    return {
        "losses_of_separation": len(found.losses),
        "time_in_loss_s": round(sum(loss.duration_s for loss in found.losses), 3),
        "losses_in_cruise": sum(loss.in_cruise for loss in found.losses),
        "zone_violations": flights_in(found.zone_entries),
        "building_violations": flights_in(found.building_entries),
        "terrain_violations": flights_in(found.terrain_entries),
        "height_violations": flights_in(found.band_breaches),
        "clearance_violations": flights_in(found.clearance_breaches),
        "reservation_departures": flights_in(found.departures),
        "conformance": math.floor(1e4 * (1 - len(off_plan) / len(tracks.ids))) / 1e4 if tracks.ids else None,
        "gave_way": len(tracks.released),
        "filter_interventions": tracks.interventions,
        "failures": len(tracks.failed),
        "losses_by_failures": len(found.losses_by_failures),
        "entries_by_failures": flights_in(found.entries_by_failures),
        "marginal_pairs": found.marginal_pairs,
        "min_separation_m": None if least is None else math.floor(least * 1000) / 1000,
        "max_tracking_error_m": round(max(found.tracking_errors_m.values(), default=0.0), 3),
        "tracking_bound_m": round(max(plan.trackers[each.flight.vehicle].bound_m for each in plan.outcomes), 3),
        "max_vertical_error_m": round(max(found.vertical_errors_m.values(), default=0.0), 3),
        "vertical_bound_m": round(
            max(plan.trackers[each.flight.vehicle].vertical_bound_m for each in plan.outcomes), 3
        ),
    }


def _energy(plan: Plan, rows: list[Row]) -> dict[str, Any]:
    measured = [row for row in rows if not math.isnan(row["energy_wh"])]
    return {
        "mean_energy_wh": _over(measured, np.mean, "energy_wh"),
        "least_battery_left": _over(measured, np.min, "battery_left"),
        "reserve_violations": sum(
            row["energy_wh"] > usable_wh(plan.trackers[row["vehicle"]].vehicle) for row in measured
        ),
    }


def wind_figures(keys: Wind, airspace: Airspace) -> dict[str, Any]:
    """The strongest known wind and its source, and the gusts about it: as planned for, and as flown."""
    gusts = keys.gusts(airspace.known_wind_m_s)
    return {
        "source": airspace.wind.source if airspace.wind else None,
        "known_m_s": round(airspace.known_wind_m_s, 3),
        "gust_m_s": round(gusts.planned, 3),
        "flown_gust_m_s": round(gusts.flown, 3),
    }


def _efficiency(arrived: list[Row]) -> dict[str, Any]:
    def beyond_alone(column: str, alone: str) -> float | None:
        total = _over(arrived, np.sum, column)
        least = _over(arrived, np.sum, alone)
        return round(total / least - 1, 4) if total and least else None

    return {
        "mean_delay_s": _over(arrived, np.mean, "delay_s"),
        "p95_delay_s": _over(arrived, _p95, "delay_s"),
        "max_delay_s": _over(arrived, np.max, "delay_s"),
        "mean_duration_s": _over(arrived, np.mean, "duration_s"),
        "mean_distance_m": _over(arrived, np.mean, "distance_m"),
        "mean_ground_delay_s": _over(arrived, np.mean, "ground_delay_s"),
        "duration_vs_alone": beyond_alone("duration_s", "alone_s"),
        "detour_vs_alone": beyond_alone("distance_m", "alone_m"),
    }


def _delay_by(rows: list[Row], column: str) -> dict[str, dict[str, float | None]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[column]].append(row)
    figures = {}
    for name, group in sorted(groups.items()):
        arrived = [row for row in group if row["status"] == "arrived"]
        figures[name if isinstance(name, str) else f"{name:.15g}"] = {
            "requested": len(group),
            "flown": len(arrived),
            "mean_s": _over(arrived, np.mean, "delay_s"),
            "p95_s": _over(arrived, _p95, "delay_s"),
            "max_s": _over(arrived, np.max, "delay_s"),
        }
    return figures


def _over(rows: list[Row], statistic: Callable[[list[float]], Any], column: str) -> float | None:
    """A statistic of one column, or None if there are no rows."""
    return round(float(statistic([row[column] for row in rows])), 3) if rows else None


def _p95(delays: list[float]) -> float:
    """The least delay that 95% of the flights do not pass."""
    return float(np.quantile(delays, 0.95, method="inverted_cdf"))


def _peak_airborne(tracks: Tracks) -> int:
    starts, ends = np.sort(tracks.starts), np.sort(tracks.ends)
    at_each_take_off = np.arange(1, len(starts) + 1) - np.searchsorted(ends, starts, side="right")
    return int(at_each_take_off.max(initial=0))
