"""Faults drawn at each vehicle type's rate."""

import zlib
from collections.abc import Iterable

import numpy as np

from utm.model import Fault, FlightPlan, Scenario


def draw_faults(flights: Iterable[FlightPlan], scenario: Scenario) -> list[Fault]:
    """The faults that happen in the air. A time to failure depends on the seed and id alone, so policies share it."""
    faults = []
    for planned in flights:
        rate = scenario.vehicles[planned.flight.vehicle].faults_per_hour
        if not rate:
            continue
        random = np.random.default_rng([scenario.seed, 2, zlib.crc32(planned.flight.id.encode())])
        lifetime = random.exponential(3600 / rate)
        if lifetime + 1 < planned.reference.duration:
            faults.append(Fault(planned.reference.start + 1 + int(lifetime), planned.flight.id))
    return faults
