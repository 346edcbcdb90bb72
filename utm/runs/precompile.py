"""Shortens the first run: while it compiles its early stages, another process puts the later ones in Numba's cache."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import shapely

from reach.runtime.cores import THREADS
from utm.audit import audit
from utm.control import design_tracker
from utm.impact import measure_impact
from utm.model import (
    Airspace,
    Closure,
    CostMap,
    Flight,
    FlightPlan,
    Plan,
    Prisms,
    Reference,
    Scenario,
    Terrain,
    Vehicle,
)
from utm.model.geometry import Bounds
from utm.model.plan import Phases, Shelters
from utm.model.scenario import Flights
from utm.reservations.conflicts import blockers, carve, crossings
from utm.reservations.index import Gap, ReservationIndex
from utm.reservations.passages import may_pass, nodes_beside, room_beside, trace_back
from utm.simulation import fly
from utm.simulation.flight import fly_one


@contextmanager
def compiling_aside() -> Iterator[None]:
    """A block during which that process runs, if it can help. Whatever it does not finish is compiled here as usual."""
    if THREADS == 1 or not _cache_is_empty():
        yield
        return
    # -P keeps a file in the user's folder from standing in for a module.
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def _cache_is_empty() -> bool:
    """Whether there is a cache that can be written, and the simulator is not in it yet."""
    folder = fly_one.stats.cache_path  # type: ignore[attr-defined]
    return folder is not None and not any(Path(folder).glob("flight.fly_one-*"))


def compile_later_stages() -> None:
    """Calls the compiled functions with the types that a run gives them, in the order that it needs them."""
    hover = np.full((9, 3), 50.0)
    index = ReservationIndex()
    blockers(index.arrays, hover, 0, 1, Gap(1.0, 1.0))
    index.add("hover", 0, hover, 1.0)
    crossings(index.arrays, hover, 0, Gap(1.0, 1.0))

    room = np.ones((3, 3, 3), np.float32)
    starts = np.ones((3, 3), bool)
    room_beside(starts, np.ones(3))
    carve(index.arrays, hover.reshape(3, 3, 3), 0, Gap(1.0, 1.0), room, 0.5)
    may_pass(room, starts, starts[0], 1, 1)
    for history in room, room.transpose(0, 2, 1):  # a solve stores it either way
        trace_back(history, 0, 1.0, 1.0)
    nodes_beside(np.ones((3, 2)), np.ones(3), np.ones((3, 2)), np.ones(3))

    for vehicle in Vehicle(model="physical"), Vehicle():
        _fly_and_audit(vehicle, hover)


def _fly_and_audit(vehicle: Vehicle, hover: np.ndarray) -> None:
    scenario = Scenario(flights=Flights(path=Path()), vehicles={"default": vehicle})
    reference = Reference(0, hover, np.zeros((9, 2)), Phases(1, 4, 5, 6), Shelters(0.0, 0.0))
    flights = tuple(FlightPlan(Flight(name, (50.0, 50.0), (50.0, 50.0), 0), reference, 8) for name in "ab")
    trackers = {"default": design_tracker(vehicle, scenario.wind.max_m_s)}
    plan = Plan(flights, trackers, CostMap((0, 0), 100, np.ones((2, 2))))
    terrain = Terrain.on_grid(np.zeros((3, 3)), (0.0, 0.0), 100)
    zones = Prisms().plus([Closure("zone", shapely.box(0, 0, 10, 10), 0, 0, 1)])
    airspace = Airspace("", Bounds(0, 0, 100, 100), zones=zones, terrain=terrain)
    tracks = fly(plan, scenario, airspace)
    audit(tracks, airspace, scenario.policy)
    measure_impact(tracks, plan, scenario, airspace)


if __name__ == "__main__":
    compile_later_stages()
