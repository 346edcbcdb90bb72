"""The clock that all vehicles share."""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from utm.avoidance import Coordinator, Uncoordinated
from utm.model import Airspace, FlightPlan, Plan, Reference, Scenario
from utm.simulation.dynamics import airframe_of
from utm.simulation.flight import PATIENCE_S
from utm.simulation.recorder import Recorder
from utm.simulation.tactical import sky as slots
from utm.simulation.tactical.clocks import begin_second
from utm.simulation.tactical.motion import end_second, move_leads, move_vehicles
from utm.simulation.tactical.steering import steer
from utm.simulation.tactical.walls import build_walls
from utm.simulation.tactical.watch import Rules, conflicts, neighbours
from utm.simulation.wind import adversary_of, wind_series

# A new reference from a point in the air, at a time, or None.
Replan = Callable[[FlightPlan, tuple[float, float, float], int], Reference | None]
# A vehicle that gets no further along its route for this long asks for another.
_STALLED_S = 20
# Other traffic is taken in this many seconds at a time, as its track may be a day long.
_TRAFFIC_S = 300
_NOBODY = np.empty(0, np.int64)


def fly_together(
    plan: Plan,
    scenario: Scenario,
    airspace: Airspace,
    replan: Replan | None,
    flown: Recorder,
    report: Callable[[float], None],
) -> None:
    _Loop(plan, scenario, airspace, replan, flown).run(report)


class _Loop:
    """Flights are numbered as in the plan, and other traffic after them."""

    def __init__(
        self, plan: Plan, scenario: Scenario, airspace: Airspace, replan: Replan | None, flown: Recorder
    ) -> None:
        policy = scenario.policy
        self.plan, self.flights, self.scenario, self.replan = plan, plan.accepted, scenario, replan
        self.traffic, self.kinds = airspace.traffic, list(plan.trackers)
        self.models = [(each.law, airframe_of(each), adversary_of(scenario.wind)) for each in plan.trackers.values()]
        threshold = 0.25 * policy.separation_m + 2
        self.rules = Rules(float(policy.separation_m), policy.vertical_separation_m - 1e-6, threshold)
        self.walls = build_walls(airspace, policy.clearance_m, policy.altitudes_m[0])
        self.names = [each.flight.id for each in self.flights] + [each.name for each in self.traffic]
        count = len(self.names)
        self.baseline = Uncoordinated(count, threshold)
        self.coordinator = Coordinator(count, threshold, urgent=threshold / 2) if policy.avoidance == "mip" else None
        self.sky, self.flown = slots.empty_sky(), flown

    def run(self, report: Callable[[float], None]) -> None:
        starts = [(each.reference.start, number) for number, each in enumerate(self.flights)]
        for number, each in enumerate(self.traffic, len(self.flights)):
            starts += [(each.start + row, number) for row in range(0, len(each.points) - 1, _TRAFFIC_S)]
        due, ended, second = deque(sorted(starts)), 0, 0
        while ended < len(self.flights):
            second = second + 1 if self.sky.crafts["status"].any() else due[0][0]
            while due and due[0][0] == second:
                self._admit(due.popleft()[1], second)
            self._fly_second(second)
            self.flown.add(end_second(self.sky, second))
            if count := self._tidy(second):
                ended += count
                report(ended / len(self.flights))

    def _admit(self, number: int, second: int) -> None:
        statuses, scenario = self.sky.crafts["status"], self.scenario
        slot = len(statuses) if statuses.all() else int(statuses.argmin())
        if number >= len(self.flights):
            traffic = self.traffic[number - len(self.flights)]
            self.sky, first = slots.with_room(self.sky, slot + 1, _TRAFFIC_S + 1), second - traffic.start
            slots.put_traffic(self.sky, slot, traffic, slice(first, first + _TRAFFIC_S + 1))
        else:
            planned = self.flights[number]
            name, vehicle, reference = planned.flight.id, planned.flight.vehicle, planned.reference
            winds = wind_series(scenario.wind, scenario.seed, name, reference.duration + PATIENCE_S)
            self.sky = slots.with_room(self.sky, slot + 1, len(winds))
            slots.put_vehicle(self.sky, slot, reference, self.plan.trackers[vehicle], scenario.wind, winds)
            self.sky.crafts[slot]["kind"] = self.kinds.index(vehicle)
            self.sky.crafts[slot]["reserved"] = scenario.policy.reservations and name not in self.plan.unreserved
        self.sky.crafts[slot]["number"] = number

    def _fly_second(self, second: int) -> None:
        sky = self.sky
        begin_second(sky, self.rules)
        pairs = neighbours(sky.crafts, self.rules)
        for tick in range(slots.TICKS_PER_SECOND):
            avoiders, others = self._duties(*conflicts(sky.crafts, pairs, self.rules))
            steer(sky, self.walls, self.rules, avoiders, others, second, tick)
            for kind, model in enumerate(self.models):
                move_vehicles(sky, kind, *model, tick)
            move_leads(sky.crafts)

    def _duties(self, avoiders: NDArray, others: NDArray, levels: NDArray) -> tuple[NDArray, NDArray]:
        if not len(levels):
            return _NOBODY, _NOBODY
        numbers = self.sky.crafts["number"]
        if self.coordinator is None:
            chosen = self.baseline.choose(numbers[avoiders], numbers[others], levels)
        else:
            chosen = self.coordinator.choose(numbers[avoiders], numbers[others], levels)
            # Where one vehicle alone can no longer keep the separation, both evade. The last duty listed counts.
            if len(lost := np.flatnonzero(levels < 0)):
                chosen = np.append(chosen, lost[self.baseline.choose(avoiders[lost], others[lost], levels[lost])])
        return avoiders[chosen], others[chosen]

    def _tidy(self, second: int) -> int:
        """Notes who left its plan, finds new routes for the stalled, and returns how many flights ended."""
        crafts = self.sky.crafts
        news = (crafts["status"] != slots.EMPTY) & ~crafts["on_time"] & ~crafts["noted"]
        for number, target, wary in crafts[["number", "target", "wary"]][news].tolist():
            self.flown.released[name := self.names[number]] = second
            self.flown.causes[name] = self.names[crafts["number"][target]] if wary else "a busy pad or a closure"
        crafts["noted"] |= news
        for slot in np.flatnonzero((crafts["status"] == slots.FLYING) & (crafts["stalled"] >= _STALLED_S)).tolist():
            self._reroute(slot, second)
        crafts = self.sky.crafts
        crafts["status"][crafts["status"] == slots.DOWN] = slots.EMPTY
        done = crafts["status"] >= slots.LANDED
        if not done.any():
            return 0
        self.flown.aborted |= {self.names[k] for k in crafts["number"][crafts["status"] == slots.GAVE_UP]}
        crafts["status"][done] = slots.DOWN
        return int((crafts["kind"][done] != slots.TRAFFIC).sum())

    def _reroute(self, slot: int, second: int) -> None:
        craft = self.sky.crafts[slot]
        craft["stalled"] = 0
        place = float(craft["x"]), float(craft["y"]), float(self.sky.states[slot, 4])
        if self.replan and (reference := self.replan(self.flights[craft["number"]], place, second + 1)):
            self.sky = slots.with_room(self.sky, slot + 1, len(reference.points))
            slots.set_reference(self.sky, slot, reference)
