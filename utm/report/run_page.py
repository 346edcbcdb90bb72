"""report.html: one file that works offline."""

from typing import Any

from utm.impact import NO_AUTHORISATION
from utm.report.charts import run_charts
from utm.report.claim import claim
from utm.report.finished_run import FinishedRun
from utm.report.html import inline_svg, render
from utm.report.replay import pack
from utm.report.verdict import has_no_data, not_measured, raid_verdict, unresolved_lines, verdict
from utm.report.wind import wind_words

# The kind of hazard that each count needs data on.
_HAZARDS = {
    "zone_violations": "zones",
    "building_violations": "buildings",
    "terrain_violations": "terrain",
    "height_violations": "terrain",
}
# By group: the summary's key, its label and its unit.
FIGURES = {
    "Safety": (
        ("losses_of_separation", "Losses of separation", ""),
        ("time_in_loss_s", "Time in loss", "s"),
        ("min_separation_m", "Least separation", "m"),
        ("zone_violations", "Entered a zone", ""),
        ("building_violations", "Hit a building", ""),
        ("terrain_violations", "Hit the ground", ""),
        ("height_violations", "Left the height band", ""),
        ("unresolved", "Unresolved after events", ""),
        ("losses_by_failures", "Losses that followed failures", ""),
        ("conformance", "Kept to their plan", "%"),
    ),
    "Capacity": (
        ("requested", "Requested", ""),
        ("flown", "Flown", ""),
        ("denied", "Denied", ""),
        ("aborted", "Aborted", ""),
        ("late", "Landed late", ""),
        ("peak_airborne", "Peak airborne", ""),
        ("reserved_km3_s", "Airspace reserved", "km³ s"),
    ),
    "Efficiency": (
        ("mean_ground_delay_s", "Mean ground delay", "s"),
        ("mean_duration_s", "Mean duration", "s"),
        ("duration_vs_alone", "Longer than alone", "%"),
        ("detour_vs_alone", "Further than alone", "%"),
        ("detour", "Further than straight", "%"),
        ("platoon_share", "In platoons", "%"),
        ("mean_energy_wh", "Mean energy", "Wh"),
    ),
    "Equity and ground risk": (
        ("mean_delay_s", "Mean delay", "s"),
        ("p95_delay_s", "95th percentile of delay", "s"),
        ("max_delay_s", "Worst delay", "s"),
        ("mean_people_overflown", "People overflown per flight", ""),
        ("ground_risk_class", "Highest intrinsic risk class", ""),
        ("flights_outside_sora", "Flights outside SORA", ""),
        ("expected_fatalities", "Expected fatalities", ""),
        ("fatalities_per_flight_hour", "Fatalities per flight hour", ""),
    ),
    "Noise and near misses": (
        ("noise_mean_db", "Mean level over people", "dB(A)"),
        ("noise_peak_db", "Loudest place", "dB(A)"),
        ("noise_in_quiet_areas_db", "Loudest in a quiet area", "dB(A)"),
        ("people_with_noise_events", "People with a noise event", ""),
        ("noise_gini", "Gini index of noise", ""),
        ("noise_top_tenth_share", "Noise on the loudest tenth", "%"),
        ("small_nmac_per_hour", "Within 15 m, per flight hour", ""),
        ("nmac_per_hour", "Within 152 m, per flight hour", ""),
    ),
    "Fleet": (
        ("fleet.orders", "Orders", ""),
        ("fleet.within_promise", "Delivered in time", "%"),
        ("fleet.mean_wait_s", "Mean wait to leave", "s"),
        ("fleet.p95_delivery_s", "95th percentile of delivery", "s"),
        ("fleet.total_vehicles", "Vehicles", ""),
        ("fleet.vehicle_use", "Use of vehicles", "%"),
        ("fleet.total_pads", "Pads", ""),
        ("fleet.pad_use", "Use of pads", "%"),
        ("fleet.energy_per_parcel_wh", "Energy per parcel", "Wh"),
    ),
}


def run_page(result: FinishedRun, provenance: dict[str, Any]) -> str:
    """The HTML of a run's report. `provenance` is the content of provenance.json."""
    summary = result.summary
    clean, sentence = verdict(summary)
    warnings = list(summary["warnings"])
    for path in result.scenario.paths().values():  # the page gets passed on, and folders are nobody's business
        warnings = [each.replace(str(path), path.name) for each in warnings]
    values = summary | {f"fleet.{key}": value for key, value in summary.get("fleet", {}).items()}
    return render(
        "run.html",
        summary=summary,
        clean=clean,
        verdict=sentence,
        wind=wind_words(result.scenario, summary["wind"]),
        raid=raid_verdict(summary["interception"]) if "interception" in summary else "",
        unresolved=unresolved_lines(result.plan.unresolved, most=200),
        figures={group: rows for group, rows in FIGURES.items() if any(key in values for key, _, _ in rows)},
        values=values,
        impact_note=f"{not_measured(summary)} {NO_AUTHORISATION}",
        without_data=[key for key, hazard in _HAZARDS.items() if has_no_data(summary, hazard)],
        charts=map(inline_svg, run_charts(result)),
        warnings=warnings,
        **claim(result.scenario, summary),
        hashes=dict.fromkeys(pair for files in provenance["sha256"].values() for pair in files.items()),
        data=pack(result),
    )
