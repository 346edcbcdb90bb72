"""report.html: one file that works offline."""

from typing import Any

from utm.control.physical.autopilot import UPDRAFT_SHARE
from utm.model import Scenario, Vehicle
from utm.report.charts import run_charts
from utm.report.finished_run import FinishedRun
from utm.report.html import inline_svg, render
from utm.report.replay import pack
from utm.report.verdict import has_no_data, raid_verdict, unresolved_lines, verdict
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
    ),
}


def run_page(result: FinishedRun, provenance: dict[str, Any]) -> str:
    """The HTML of a run's report. `provenance` is the content of provenance.json."""
    summary = result.summary
    clean, sentence = verdict(summary)
    warnings = list(summary["warnings"])
    for path in result.scenario.paths().values():  # the page gets passed on, and folders are nobody's business
        warnings = [each.replace(str(path), path.name) for each in warnings]
    return render(
        "run.html",
        summary=summary,
        clean=clean,
        verdict=sentence,
        wind=wind_words(result.scenario, summary["wind"]),
        raid=raid_verdict(summary["interception"]) if "interception" in summary else "",
        unresolved=unresolved_lines(result.plan.unresolved, most=200),
        figures=FIGURES,
        without_data=[key for key, hazard in _HAZARDS.items() if has_no_data(summary, hazard)],
        charts=map(inline_svg, run_charts(result)),
        warnings=warnings,
        **claim(result.scenario, summary),
        hashes=dict.fromkeys(pair for files in provenance["sha256"].values() for pair in files.items()),
        data=pack(result),
    )


def claim(scenario: Scenario, summary: dict[str, Any]) -> dict[str, Any]:
    """What the safety claim rests on, and why it does not hold for this run, if it does not."""
    policy = scenario.policy
    wind = summary["wind"]
    roles = {layer.role for layer in scenario.layers}
    unproved = any(each.model in ("dubins", "quadrotor10d") for each in scenario.vehicles.values())
    unannounced = scenario.interception or any(not getattr(each, "announced", True) for each in scenario.events)
    partly_covered = [hazard for hazard, share in summary["cover"].items() if share is not None and share < 1]
    blew = wind["known_m_s"] + wind["flown_gust_m_s"]
    voided = (
        (not policy.reservations, "Reservations are off, so nothing was planned to keep flights apart."),
        (wind["flown_gust_m_s"] > wind["gust_m_s"], f"The wind blew at {blew:g} m/s, more than was planned for."),
        (summary["gave_way"], f"{summary['gave_way']:,} flights left their plan to give way."),
        (
            summary["unresolved"],
            f"Events left {summary['unresolved']:,} flights in danger. They are listed at the top.",
        ),
        (unannounced, "Some traffic was not announced, so nothing was planned round it."),
        ("buildings" not in roles, "There is no building layer, so the run says nothing about towers."),
        ("terrain" not in roles, "There is no terrain layer, so the run says nothing about hills."),
        ("zones" not in roles, "There is no zone layer, so the run says nothing about closed airspace."),
        (partly_covered, f"Some flights left the area that the {' and '.join(partly_covered)} layers have data for."),
        (unproved, "The tracking bound of a Dubins vehicle or a 10D quadrotor is tried by simulation, not proved."),
    )
    members = policy.forms_platoons and policy.member_separation_m != policy.separation_m
    within_platoons = f" Within a platoon it is {policy.member_separation_m:g} m." if members else ""
    assumptions = [
        f"Separation is lost when two vehicles are closer than {policy.separation_m:g} m horizontally and "
        f"{policy.vertical_separation_m:g} m vertically at once.{within_platoons}",
        _wind_assumed(scenario, summary),
        *(_vehicle_assumed(name, vehicle) for name, vehicle in scenario.vehicles.items()),
        _ground_assumed(scenario),
        "The column over a pad is surveyed and sheltered: building clearance does not apply there, and the wind fades "
        "to nothing just above the neighbouring roofs.",
        "All traffic is announced, and a faulty vehicle still follows its plan. Every vehicle can hover.",
    ]
    if opened := policy.enter_zones:
        assumptions.append(f"Zones of these kinds may be entered: {', '.join(opened)}.")
    return {"assumptions": assumptions, "caveats": [words for applies, words in voided if applies]}


def _wind_assumed(scenario: Scenario, summary: dict[str, Any]) -> str:
    wind = summary["wind"]
    gust = wind["gust_m_s"]
    limit = (
        f"within {gust:g} m/s of the known wind from {wind['source']}"
        if wind["source"]
        else f"never above {gust:g} m/s"
    )
    within = f"A vehicle then stays within {summary['tracking_bound_m']:.1f} m of its plan"
    if not any(each.is_physical for each in scenario.vehicles.values()):
        return f"The wind is horizontal and {limit}. {within}."
    return (
        f"The horizontal wind is {limit}, and no updraft or downdraft passes {UPDRAFT_SHARE * gust:.2g} m/s. {within}, "
        f"and within {summary['vertical_bound_m']:.1f} m of its height."
    )


def _vehicle_assumed(name: str, vehicle: Vehicle) -> str:
    if not vehicle.is_physical:
        return f"The vehicle {name!r} is a point that knows its state exactly, and holds its planned height."
    made_up = ", which is made up," if vehicle.preset == "delivery" else ""
    return (
        f"The vehicle {name!r} starts from the preset {vehicle.preset!r}{made_up} and its drag is within "
        f"{vehicle.drag_error:.0%} of the model's. It knows its position within {vehicle.navigation_error_m:g} m, its "
        f"height within {vehicle.height_error_m:g} m and its velocity exactly, all {vehicle.latency_s:g} s late. "
        "Each pad gives it an exact fix."
    )


def _ground_assumed(scenario: Scenario) -> str:
    terrain = [layer for layer in scenario.layers if layer.role == "terrain"]
    ground = "as the terrain layer shows it" if terrain else "flat"
    words = f"The ground is {ground}, and the layers show every obstacle at its true height."
    if band := scenario.policy.band(has_terrain=bool(terrain)):
        words += f" A cruise stays from {band.lowest:g} to {band.highest:g} m above it."
    if any(layer.surface for layer in terrain):
        words += " That layer includes roofs and trees, so over those a flight is higher above the bare ground."
    return words
