"""Near misses, by published volumes. Each is a cylinder, and both its limits must be infringed at once."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.audit.findings import with_traffic
from utm.audit.separation import SLAB_S, encounters
from utm.model import Policy, Tracks, Traffic


class Volume(NamedTuple):
    """A cylinder round an aircraft: its radius, and how far it reaches above and below."""

    radius_m: float
    vertical_m: float


# A near mid-air collision of two small drones (Weinert and others), and of any two aircraft; and ASTM F3442's volume.
SMALL_NMAC = Volume(15.24, 4.57)
NMAC = Volume(152.4, 30.48)
WELL_CLEAR = Volume(609.6, 76.2)


@dataclass(frozen=True, eq=False)
class NearMisses:
    """The `counts` of each kind in so many `hours` of flight, and each flight's own count within the NMAC volume."""

    counts: dict[str, int]
    hours: float
    by_flight: Counter[str] = field(repr=False)

    @property
    def figures(self) -> dict[str, Any]:
        """Its part of summary.json."""
        rates = {
            f"{kind}_per_hour": round(count / self.hours, 4) if self.hours else None
            for kind, count in self.counts.items()
        }
        return {"flight_hours": round(self.hours, 4)} | rates


def near_misses(tracks: Tracks, traffic: tuple[Traffic, ...]) -> NearMisses:
    """Counts the times that two came within each volume. Those with other `traffic` count from its centre."""
    centres = tuple(replace(each, radius=0.0, vertical_radius=0.0) for each in traffic)
    everyone = with_traffic(tracks, centres) if traffic else tracks
    ours = len(tracks.ids)
    near = _entries(everyone, centres, NMAC)
    is_other = near["other"] >= ours
    very_near = _entries(tracks, (), SMALL_NMAC) if len(near) else near
    not_clear = _entries(everyone, centres, WELL_CLEAR, only_traffic=True) if traffic else near[:0]
    counts = {
        "small_nmac": len(very_near),
        "nmac": int((~is_other).sum()),
        "nmac_with_traffic": int(is_other.sum()),
        "not_well_clear": len(not_clear),
    }
    involved = np.concatenate([near["flight"], near["other"][~is_other]])
    by_flight = Counter(tracks.ids[number] for number in involved.tolist())
    return NearMisses(counts, float(np.sum(tracks.ends - tracks.starts)) / 3600, by_flight)


def _entries(tracks: Tracks, traffic: tuple[Traffic, ...], volume: Volume, only_traffic: bool = False) -> NDArray:
    """The first record of each time that a pair is within a volume. One that leaves it for a while counts again."""
    limits = Policy(separation_m=volume.radius_m, vertical_separation_m=volume.vertical_m)
    found, _ = encounters(tracks, traffic, limits, resolution=0.0, only_traffic=only_traffic)
    found = found[np.lexsort((found["t"], found["other"], found["flight"]))]
    is_first = np.ones(len(found), bool)
    is_first[1:] = (np.diff(found["flight"]) != 0) | (np.diff(found["other"]) != 0) | (np.diff(found["t"]) > 2 * SLAB_S)
    return found[is_first]
