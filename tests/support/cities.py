"""Small made-up cities, in metres, and independent measurements of what flew over them."""

from itertools import combinations

import numpy as np

from utm.audit import audit
from utm.audit.metrics import totals
from utm.control import trackers_for
from utm.model import Airspace, Flight, Mode, Prisms, Scenario, Terrain, Tracks, WindField
from utm.model.tracks import IN_COLUMN
from utm.planning import Dispatcher
from utm.simulation import fly


def prisms(*items):
    """Each item is a shape, its upper limit and perhaps its lower limit."""
    shapes = np.array([item[0] for item in items], object)
    lower = np.array([item[2] if len(item) > 2 else -np.inf for item in items], float)
    names = np.array([f"obstacle {number}" for number in range(len(items))], object)
    return Prisms(shapes, lower, np.array([item[1] for item in items], float), names)


def city(buildings=(), zones=(), **layers):
    return Airspace("EPSG:32633", (-2000, -2000, 2000, 2000), prisms(*buildings), prisms(*zones), **layers)


def ground(elevation, cell=20.0, surface=False):
    """Terrain under a whole `city`, from a function of x and y."""
    axis = np.arange(-2400, 2400 + cell, cell)
    x, y = np.meshgrid(axis, axis, indexing="ij")
    return Terrain.on_grid(elevation(x, y) + 0 * x, (-2400.0, -2400.0), cell, surface)


def hills(random):
    """Rolling ground from about 100 m up, with slopes of up to about 0.5."""
    tops = [(*random.uniform(-1500, 1500, 2), random.uniform(20, 110), random.uniform(150, 500)) for _ in range(7)]

    def elevation(x, y):
        return 100 + sum(top * np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * width**2)) for a, b, top, width in tops)

    return ground(elevation)


def weather(random, strongest=12.0):
    """A known wind of up to about `strongest`: one vector, a profile, or a field over place and time too."""
    heights, times = np.array([10.0, 50, 120]), np.array([-600.0, 1200, 9000])
    mean = random.uniform(-6, 6, 2) * strongest / 12
    kind = random.integers(3)
    if kind == 0:
        return WindField.uniform(mean)
    profile = np.outer((heights / 80) ** 0.2, mean)[None, :, None, None]
    if kind == 1:
        return WindField(profile, heights)
    return WindField(
        profile + random.uniform(-2, 2, (3, 1, 3, 3, 2)) * strongest / 12, heights, times, (-2000.0, -2000.0), 2000.0
    )


def trip(name, origin, destination, departure=0, **options):
    return Flight(name, tuple(map(float, origin)), tuple(map(float, destination)), departure, **options)


def tracks_of(**flights):
    """Each flight is a list of (t, x, y, z)."""
    rows = np.concatenate([np.array(each, float) for each in flights.values()])
    offsets = np.cumsum([0, *map(len, flights.values())])
    return Tracks(tuple(flights), offsets, rows[:, 0].copy(), rows[:, 1:].copy(), np.full(len(rows), Mode.CRUISE))


class Run:
    def __init__(self, flights, airspace=None, wind=None, tables=None, events=(), highways=(), **policy):
        wind = {"model": "worst", "max_m_s": 6} | (wind or {})
        self.scenario = scenario = Scenario(flights={"path": "unused"}, policy=policy, wind=wind, **(tables or {}))
        self.airspace = airspace or city()
        trackers = trackers_for(scenario, self.airspace)
        self.dispatcher = Dispatcher(scenario, self.airspace, trackers, flights, highways=highways)
        self.dispatcher.serve(flights, events)
        self.plan, self.airspace = self.dispatcher.plan, self.dispatcher.airspace
        self.tracks = fly(self.plan, scenario, self.airspace, self.dispatcher.way_on)
        self.audit = audit(self.tracks, self.airspace, scenario.policy, self.plan)
        self.totals = totals(self.plan, self.tracks, self.audit, scenario.policy)

    def __getitem__(self, name):
        return next(outcome for outcome in self.plan.outcomes if outcome.flight.id == name)

    def track(self, name):
        return self.tracks.points[self.tracks.rows(self.tracks.ids.index(name))]

    def cruise_heights(self, name):
        """A flight's heights above the ground, at its samples in cruise."""
        rows = self.tracks.rows(self.tracks.ids.index(name))
        points = self.tracks.points[rows][~np.isin(self.tracks.modes[rows], IN_COLUMN)]
        return points[:, 2] - self.airspace.ground_at(points)

    def assert_safe(self, flown=None):
        kinds = "losses_of_separation", "zone_violations", "building_violations", "clearance_violations"
        kinds += "terrain_violations", "height_violations"
        assert not any(self.totals[kind] for kind in (*kinds, "reservation_departures", "aborted")), self.totals
        assert self.totals["flown"] == (self.totals["requested"] if flown is None else flown), self.plan.outcomes


def brute_force_distances(flights, vertical, step=0.01):
    """Each pair's least horizontal distance while vertically close, by sampling rows of (t, x, y, z)."""
    least = {}
    for (a, rows_a), (b, rows_b) in combinations(flights.items(), 2):
        times = np.arange(max(rows_a[0, 0], rows_b[0, 0]), min(rows_a[-1, 0], rows_b[-1, 0]) + step / 2, step)
        x, y, z = (
            np.interp(times, rows_a[:, 0], rows_a[:, k]) - np.interp(times, rows_b[:, 0], rows_b[:, k])
            for k in (1, 2, 3)
        )
        least[frozenset((a, b))] = np.hypot(x, y)[np.abs(z) < vertical].min(initial=np.inf)
    return least


def as_rows(tracks):
    rows = np.column_stack([tracks.times, tracks.points])
    return {name: rows[tracks.rows(number)] for number, name in enumerate(tracks.ids)}
