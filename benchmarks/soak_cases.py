"""What the soak test flies: its made-up hills, and each run's random policy, vehicle, wind and events."""

from pathlib import Path
from typing import Any

import numpy as np
from events import beginning, closure_at, helicopter_at
from scipy import ndimage

import utm
from utm.formats.common.frame import Frame
from utm.formats.outputs.run_folder import write_raster
from utm.formats.scenarios.bundled import find_scenario
from utm.model import FlightPlan
from utm.model.geometry import Bounds

FLIGHTS_IN_A_RUN = 1000
EVENTS_IN_A_RUN = 6
_HELSINKI = Bounds(382_000, 6_669_000, 389_000, 6_676_000)
_HILL_CELL_M = 20
_FAULTS = ("degraded", "lost_link", "fall", "fly_away")


def helsinki_on_hills(folder: Path) -> Path:
    """Writes the bundled Helsinki with hills of about 40 m under its buildings, and returns that scenario's path."""
    cells = round(_HELSINKI.width / _HILL_CELL_M)
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(cells, cells)), 12)
    hills = (folder / "hills.tif").resolve()
    write_raster(hills, {"elevation": 50 + 10 * noise / noise.std()}, _HELSINKI, "EPSG:32635")
    bundled = find_scenario("helsinki")
    text = bundled.read_text("utf-8").replace('path = "..', f'path = "{bundled.parent.as_posix()}/..')
    scenario = hills.with_name("helsinki-on-hills.toml")
    scenario.write_text(f'{text}\n[[layers]]\nrole = "terrain"\npath = "{hills.as_posix()}"\n', "utf-8")
    return scenario


def random_keys(random: np.random.Generator, seed: int) -> dict[str, Any]:
    """Overrides for one run."""

    def any_of(*choices: Any) -> Any:
        return choices[random.integers(len(choices))]

    routing = any_of("direct", "direct", "free", "highways")
    return {
        "seed": seed,
        "flights.count": FLIGHTS_IN_A_RUN,
        "flights.per_hour": any_of(200, 300, 400),
        "flights.range_m": any_of(1000, 1500, 2500),
        "area.margin_m": 600,
        "vehicles.default.model": "physical",
        "vehicles.default.cruise_speed_m_s": any_of(12, 15, 18),
        "vehicles.default.max_speed_m_s": 25,
        "vehicles.default.payload_kg": any_of(0, 1, 2),
        "policy.routing": routing,
        "policy.platoons": routing == "highways" and any_of(True, False),
        "policy.separation_m": any_of(20, 30, 50),
        "policy.altitudes_m": any_of([60, 80, 100], [50, 65, 80, 95, 110]),
        "policy.lost_link": any_of("finish", "land"),
        "wind.model": "worst",
        "wind.max_m_s": 0,
        "wind.gust_m_s": any_of(2, 4),
        "wind.mean_m_s": any_of(0, 4, 8),
        "wind.from_deg": random.uniform(0, 360),
    }


def random_events(planner: utm.Planner, random: np.random.Generator) -> list[dict[str, Any]]:
    """The keys of events aimed at flights in cruise, in the order of their notice. Many give too little."""
    frame = Frame(planner.airspace.crs)
    plans = [each for each in planner.outcomes.values() if isinstance(each, FlightPlan)]
    plans = [each for each in plans if len(each.reference.cruise) > 20]
    events = []
    for number in range(EVENTS_IN_A_RUN):
        planned, other = (plans[k] for k in random.integers(len(plans), size=2))
        row = int(random.integers(planned.reference.phases.cruise + 5, planned.reference.phases.descent - 5))
        t = planned.reference.start + row
        announced = {"name": f"event {number}", "notice_s": int(random.integers(0, 120))}
        kind = random.choice(["zone", "zone", "traffic", "traffic", "urgent", "fault"])
        if kind == "zone":
            keys = closure_at(planned, row, frame, random.uniform(50, 300), int(random.integers(30, 400))) | announced
        elif kind == "traffic":
            keys = helicopter_at(planned, row, frame) | {"reference": "AMSL"} | announced
        elif kind == "urgent":
            origin, destination = frame.lonlat(np.array([planned.flight.origin, other.flight.destination])).tolist()
            keys = {"type": "urgent", "id": f"urgent {number}", "at_s": t, "origin": origin, "destination": destination}
        else:
            keys = {"type": "fault", "flight": planned.flight.id, "at_s": t, "kind": str(random.choice(_FAULTS))}
        events.append(keys)
    return sorted(events, key=lambda keys: beginning(keys) - keys.get("notice_s", 0))
