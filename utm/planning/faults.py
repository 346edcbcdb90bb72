"""Faults drawn at each vehicle type's rate."""

import zlib
from collections.abc import Iterable

import numpy as np

from utm.model import Fault, FlightPlan, Scenario


def draw_faults(flights: Iterable[FlightPlan], scenario: Scenario) -> list[Fault]:
    """A flight's time to failure depends on the seed and its id alone, so policies share it."""
    faults = []
    for planned in flights:
        name, reference = planned.flight.id, planned.reference
        if rate := scenario.vehicles[planned.flight.vehicle].faults_per_hour:
            lifetime = np.random.default_rng([scenario.seed, 2, zlib.crc32(name.encode())]).exponential(3600 / rate)
            if lifetime + 1 < reference.duration:
                faults.append(Fault(reference.start + 1 + int(lifetime), name))
    return faults
