"""Faults drawn at each vehicle type's rates."""

import zlib
from collections.abc import Iterable

import numpy as np

from utm.model import Fault, FlightPlan, Scenario
from utm.model.events import FaultKind

# For each kind, the vehicle's key for its rate, and its stream of random numbers.
_RATES: dict[FaultKind, tuple[str, int]] = {
    "degraded": ("faults_per_hour", 2),
    "lost_link": ("lost_links_per_hour", 5),
    "fly_away": ("fly_aways_per_hour", 6),
    "fall": ("falls_per_hour", 7),
    "disobey": ("disobeys_per_hour", 8),
}


def draw_faults(flights: Iterable[FlightPlan], scenario: Scenario) -> list[Fault]:
    """The faults that happen in the air. A time to failure depends on the seed and id alone, so policies share it."""
    faults = []
    for planned in flights:
        for kind, (key, stream) in _RATES.items():
            rate = getattr(scenario.vehicles[planned.flight.vehicle], key)
            if not rate:
                continue
            random = np.random.default_rng([scenario.seed, stream, zlib.crc32(planned.flight.id.encode())])
            lifetime = random.exponential(3600 / rate)
            if lifetime + 1 < planned.reference.duration:
                faults.append(Fault(planned.reference.start + 1 + int(lifetime), planned.flight.id, kind))
    return faults
