"""Tables for the terminal: the close of a run, of a verification, and an inspection."""

from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.panel import Panel
from rich.table import Column, Table
from rich.text import Text

from utm.model import Scenario
from utm.report.finished_run import FinishedRun
from utm.report.verdict import has_no_data, not_measured, raid_verdict, unresolved_lines, verdict
from utm.report.verification import verification_verdict


def print_summary(result: FinishedRun, out: Path) -> None:
    """Prints a run's main figures and its verdict, and says that its files are in `out`."""
    console = Console(highlight=False)
    summary = result.summary
    console.print(_figures(result))
    clean, sentence = verdict(summary)
    console.print(Text(sentence, "green") if clean else Panel(Text(sentence), title="ATTENTION", style="bold red"))
    for line in unresolved_lines(result.plan.unresolved, most=10):
        console.print(Text(f"Unresolved: {line}", "bold red"), soft_wrap=True)
    if "interception" in summary:
        raid = summary["interception"]
        console.print(Text(raid_verdict(raid), "bold red" if raid["through"] else ""))
    if summary.get("not_measured"):
        console.print(Text(not_measured(summary)))
    if summary["warnings"]:
        count = len(summary["warnings"])
        noun = "warnings" if count > 1 else "warning"
        console.print(Text(f"Read the {count} {noun} above before you rely on this.", "yellow"))
    console.print(Text(f"Results are in {out}"), soft_wrap=True)


def _figures(result: FinishedRun) -> Table:
    summary, policy = result.summary, result.scenario.policy

    def figure(key: str, unit: str) -> str:
        return "none" if summary[key] is None else f"{summary[key]:,.1f} {unit}"

    def entries(kind: str) -> str:
        count = summary[f"{kind}_violations"]
        return "no data" if not count and has_no_data(summary, f"{kind}s") else f"{count:,}"

    flown = summary["flown"]
    requested = summary["requested"]
    denied = summary["denied"]
    error = figure("max_tracking_error_m", "m")
    bound = figure("tracking_bound_m", "m")
    table = Table(title=Text(summary["name"]), show_header=False)
    table.add_row("Flown", f"{flown:,} of {requested:,} ({flown / requested:.1%})")
    table.add_row("Denied", f"{denied:,} (reasons in flights.csv)" if denied else "0")
    table.add_row("Losses of separation", f"{summary['losses_of_separation']:,}")
    table.add_row("Entered a zone, a building", f"{entries('zone')}, {entries('building')}")
    hit_the_ground = "no data" if has_no_data(summary, "terrain") else f"{summary['terrain_violations']:,}"
    if band := policy.band(has_terrain=result.airspace.terrain is not None):
        left_band = f"{summary['height_violations']:,} ({band.lowest:g} to {band.highest:g} m)"
        table.add_row("Hit the ground, left the band", f"{hit_the_ground}, {left_band}")
    table.add_row("Least separation", f"{figure('min_separation_m', 'm')} (limit {policy.separation_m:g} m)")
    table.add_row("Largest tracking error", f"{error} (bound {bound})")
    if summary["vertical_bound_m"]:
        in_height = f"{figure('max_vertical_error_m', 'm')} (bound {figure('vertical_bound_m', 'm')})"
        table.add_row("Largest error in height", in_height)
    if summary["mean_energy_wh"] is not None:
        least_left = f"least battery left {summary['least_battery_left']:.0%}"
        table.add_row("Mean energy", f"{figure('mean_energy_wh', 'Wh')} ({least_left})")
    table.add_row("Mean delay", figure("mean_delay_s", "s"))
    _add_impact(table, summary, result.scenario)
    if summary["late"]:
        table.add_row("Landed after their arrival time", f"{summary['late']:,}")
    if result.plan.event_s:
        table.add_row("Unresolved after events", f"{summary['unresolved']:,}")
        median, most = np.quantile(result.plan.event_s, [0.5, 1])
        table.add_row("Time per event", f"median {median:.2f} s, slowest {most:.2f} s")
    if policy.avoidance != "none":
        table.add_row("Left their plan to give way", f"{summary['gave_way']:,}")
        changed = f"{summary['filter_interventions']:,}" if policy.safety_filter else "it is off"
        table.add_row("Steps changed by the safety filter", changed)
    if summary["failures"]:
        table.add_row("Failures, losses that followed", f"{summary['failures']:,}, {summary['losses_by_failures']:,}")
    if result.plan.request_s:
        median, most = 1000 * np.quantile(result.plan.request_s, [0.5, 0.99])
        table.add_row("Time per request", f"median {median:.0f} ms, 99th percentile {most:.0f} ms")
    table.add_row("Run time", f"{sum(summary['seconds'].values()):.0f} s")
    return table


def _add_impact(table: Table, summary: dict[str, Any], scenario: Scenario) -> None:
    if scenario.fleet and (fleet := summary.get("fleet")):
        in_time = f"{fleet['within_promise']:.1%} of {fleet['orders']:,}"
        table.add_row(f"Orders within {scenario.fleet.promise_s / 60:g} min", in_time)
        table.add_row("Use of vehicles, of pads", f"{fleet['vehicle_use']:.0%}, {fleet['pad_use']:.0%}")
    if summary.get("fatalities_per_flight_hour") is not None:
        highest = "outside SORA" if summary["flights_outside_sora"] else f"class {summary['ground_risk_class']}"
        table.add_row(
            "Ground risk, an estimate", f"{highest}, {summary['fatalities_per_flight_hour']:.1e} deaths a flight hour"
        )
    if summary.get("noise_mean_db") is not None:
        table.add_row("Noise: mean, loudest", f"{summary['noise_mean_db']:.0f}, {summary['noise_peak_db']:.0f} dB(A)")


def print_verification(found: dict[str, Any], out: Path) -> None:
    """Prints what `utm.verify` returned, with every flight that left its tube."""
    console = Console(highlight=False)
    table = Table(title=Text(found["name"]), show_header=False)
    table.add_row("Largest tracking error", f"{found['max_error_m']:.2f} m (bound {found['bound_m']:.2f} m)")
    in_height = f"{found['max_vertical_error_m']:.2f} m (bound {found['vertical_bound_m']:.2f} m)"
    table.add_row("Largest error in height", in_height)
    console.print(table)
    sentence = verification_verdict(found)
    console.print(
        Panel(Text(sentence), title="ATTENTION", style="bold red") if found["departures"] else Text(sentence, "green")
    )
    for row in found["by_flight"]:
        if row["departure_s"] is not None:
            how_far = f"{row['max_error_m']:.1f} m, and {row['max_vertical_error_m']:.1f} m in height"
            line = f"Flight {row['id']} left its tube at {row['departure_s']} s. It strayed {how_far}."
            console.print(Text(line, "red"), soft_wrap=True)
    console.print(Text(f"Results are in {out}"), soft_wrap=True)


def print_inspection(found: dict[str, Any], most_items: int = 15) -> None:
    """Prints what `utm.inspect` returned, with the first of its items."""
    console = Console(highlight=False, markup=False)
    for key, figure in found.items():
        if key in ("items", "warnings") or figure is None:
            continue
        if key == "bounds":
            figure = [round(each, 5) for each in figure]
        console.print(f"{key:11}{len(figure) if key == 'parts' else figure}")

    items = found["items"]
    if found["role"] == "zones":
        print_zones(items, most_items, "--json gives them all")
        return
    keys = dict.fromkeys(key for item in items[:most_items] for key in item)
    columns = [key for key in keys if any(item.get(key) not in (None, "") for item in items)]
    caption = f"{min(most_items, len(items))} of {len(items):,}"
    table = Table(*(Column(key, overflow="fold") for key in columns), caption=caption, box=None, pad_edge=False)
    for item in items[:most_items]:
        cells = (item.get(key) for key in columns)
        table.add_row(*(Text(f"{cell:.8g}" if isinstance(cell, float) else str(cell)) for cell in cells))
    console.print(table)


def print_zones(zones: list[dict[str, Any]], most: int, where_all_are: str) -> None:
    """Prints what was understood of the first zones, each fact above the field that it came from."""

    def fact(text: str, field: str) -> Text:
        return Text.assemble(text, (f"\n{field}" if field else "", "dim"))

    def limit(zone: dict[str, Any], side: str) -> Text:
        metres = zone[f"{side}_m"]
        reference = zone.get(f"{side}_given_as", zone[f"{side}_ref"])
        if metres is None or (metres, reference) == (0, "AGL"):
            return fact("unlimited" if metres is None else "ground", zone[f"{side}_from"])
        height = f"FL{metres / 30.48:.0f}" if reference == "FL" else f"{metres:,.6g} m {reference}"
        return fact(height, zone[f"{side}_from"])

    caption = f"{most} of {len(zones):,}: {where_all_are}" if len(zones) > most else None
    titles = "Zone", "Kind", "From", "To", "To flights"
    table = Table(*(Column(title, overflow="fold") for title in titles), caption=caption, box=None, pad_edge=False)
    for number, zone in enumerate(zones[:most], 1):
        entry = "open" if zone["may_enter"] else "closed at times" if zone["scheduled"] else "closed"
        name = Text(zone["name"] or zone.get("place", str(number)))
        table.add_row(name, fact(zone["kind"], zone["kind_from"]), limit(zone, "lower"), limit(zone, "upper"), entry)
    Console(highlight=False, markup=False).print(table)
