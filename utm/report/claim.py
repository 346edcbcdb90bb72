"""What a run's safety claim rests on, in words."""

from typing import Any

from utm.control.physical.autopilot import UPDRAFT_SHARE
from utm.model import Scenario, Vehicle


def claim(scenario: Scenario, summary: dict[str, Any]) -> dict[str, Any]:
    """What the safety claim rests on, and why it does not hold for this run, if it does not."""
    policy = scenario.policy
    wind = summary["wind"]
    roles = {layer.role for layer in scenario.layers}
    unproved = any(each.model in ("dubins", "quadrotor10d") for each in scenario.vehicles.values())
    unannounced = scenario.interception or any(not getattr(each, "announced", True) for each in scenario.events)
    partly_covered = [hazard for hazard, share in summary["cover"].items() if share is not None and share < 1]
    blew = wind["known_m_s"] + wind["flown_gust_m_s"]
    filtered = not policy.reservations and policy.avoidance != "none" and policy.safety_filter
    voided = (
        (
            not policy.reservations and not filtered,
            "Reservations are off, so nothing was planned to keep flights apart.",
        ),
        (summary["failures"], f"{summary['failures']:,} vehicles failed, and then gave way to nobody."),
        (wind["flown_gust_m_s"] > wind["gust_m_s"], f"The wind blew at {blew:g} m/s, more than was planned for."),
        (summary["gave_way"] and not filtered, f"{summary['gave_way']:,} flights left their plan to give way."),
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
    if filtered:
        assumptions.append(
            "There are no reservations. The safety filter keeps vehicles apart, if each knows at once where those near "
            "it could stop."
        )
    if policy.avoidance == "custom" and policy.code:
        assumptions.append(f"Vehicles were steered by the function {policy.function} of {policy.code.name}.")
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
