"""The simulator beside BlueSky, with 1,000 drones in the air and avoidance on: `python benchmarks/simulator.py`.

Both fly the same straight trips at one altitude in still air, in steps of 0.05 s, with no reservations. We decide who
avoids whom every 0.2 s. BlueSky resolves by MVP, once with that interval and once with its default of 1 s.
"""

import contextlib
import io
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import best_time, isolated, machine

DRONES = 1000
SIDE_M = 15_000
TRIP_M = 4500
ALTITUDE_M = 80
SPEED_M_S = 15
SEPARATION_M = 32
STEP_S = 0.05
# BlueSky's cost does not change along the trips, so it flies only their start.
_PEER_S = 30
_M_PER_DEGREE = 111_195


def trips() -> tuple[np.ndarray, np.ndarray]:
    """Origins spread over a city the size of Vienna, and bearings."""
    random = np.random.default_rng(0)
    across = int(np.ceil(DRONES**0.5))
    cells = np.column_stack(np.divmod(np.arange(DRONES), across)) + random.uniform(0.2, 0.8, (DRONES, 2))
    return cells * SIDE_M / across, random.uniform(0, 2 * np.pi, DRONES)


def ours() -> tuple[float, str]:
    """The vehicle-seconds that our simulator flies in a second, and what came of the trips."""
    from utm.audit import audit
    from utm.audit.metrics import totals
    from utm.control import design_tracker
    from utm.control.limits import STEPS_PER_SECOND
    from utm.model import Airspace, Flight, Prisms, Scenario
    from utm.planning import Dispatcher
    from utm.simulation import fly

    assert STEPS_PER_SECOND * STEP_S == 1
    origins, bearings = trips()
    ends = origins + TRIP_M * np.column_stack([np.sin(bearings), np.cos(bearings)])
    flights = [Flight(f"D{k}", tuple(origins[k]), tuple(ends[k]), 0) for k in range(DRONES)]
    policy = {"routing": "direct", "reservations": False, "avoidance": "mip"}
    policy |= {"altitudes_m": [ALTITUDE_M], "separation_m": SEPARATION_M}
    scenario = Scenario(flights={"path": "unused"}, policy=policy, wind={"model": "none"})
    airspace = Airspace("EPSG:32633", (-6000, -6000, SIDE_M + 6000, SIDE_M + 6000), Prisms(), Prisms())
    trackers = {name: design_tracker(each, scenario.wind.max_m_s) for name, each in scenario.vehicles.items()}
    dispatcher = Dispatcher(scenario, airspace, trackers, flights)
    dispatcher.serve(flights)
    plan = dispatcher.plan
    seconds, tracks = best_time(lambda: fly(plan, scenario, airspace, dispatcher.way_on), 2)
    found = totals(plan, tracks, audit(tracks, airspace, scenario.policy, plan), scenario.policy)
    shown = {key: found[key] for key in ("peak_airborne", "flown", "gave_way", "losses_of_separation")}
    return found["flown"] * found["mean_duration_s"] / seconds, str(shown)


def bluesky(interval_s: float) -> tuple[float, str]:
    """The vehicle-seconds that BlueSky flies in a second, and which of its methods were at work."""
    import bluesky as bs

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        settings = Path(folder, "settings.cfg")
        defaults = Path(bs.__file__).with_name("resources").joinpath("default.cfg").read_text()
        settings.write_text(f"{defaults}\nenabled_plugins = []\nsimdt = {STEP_S}\nasas_dt = {interval_s}\n")
        bs.init(mode="sim", detached=True, workdir=folder, configfile=settings)
        bs.stack.stack(
            f"CDMETHOD CSTATEBASED; RESO MVP; RMETHH BOTH; ZONER {SEPARATION_M / 1852}; ZONEDH 25; DTLOOK 10"
        )
        bs.sim.step()
        origins, bearings = trips()
        lon, lat = origins.T / _M_PER_DEGREE
        heights = np.full(DRONES, float(ALTITUDE_M))
        speeds = np.full(DRONES, float(SPEED_M_S))
        bs.traf.cre([f"D{k}" for k in range(DRONES)], "M600", lat, lon, np.degrees(bearings), heights, speeds)
        bs.sim.step()
        start = time.perf_counter()
        first = bs.sim.simt
        while bs.sim.simt < first + _PEER_S:
            bs.sim.step()
        seconds = time.perf_counter() - start
    assert bs.traf.ntraf == DRONES and bs.sim.simdt == STEP_S and bs.traf.cd.confpairs_all
    methods = [type(each._refobj).__name__ for each in (bs.traf.cd, bs.traf.cr)]
    return DRONES * (bs.sim.simt - first) / seconds, f"{methods}, {len(bs.traf.cd.confpairs_all)} conflicts"


def main() -> None:
    """Prints both rates."""
    print(machine())
    rate, details = isolated(ours)
    print(f"utm: {rate:,.0f} vehicle-seconds a second, {details}")
    for interval_s in 0.2, 1.0:
        peer, details = isolated(bluesky, interval_s)
        print(f"BlueSky, resolving every {interval_s} s: {peer:,.0f}, {details}. utm is {rate / peer:.1f} times faster")


if __name__ == "__main__":
    main()
