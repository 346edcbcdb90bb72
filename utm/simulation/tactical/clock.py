"""The clock that all vehicles share under tactical avoidance."""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from utm.avoidance import Coordinator, Uncoordinated
from utm.model import Airspace, FlightPlan, Plan, Reference, Scenario, Traffic
from utm.model.platoons import Absence
from utm.simulation.failures import as_traffic, stop_obeying, stray
from utm.simulation.flight import PATIENCE_S, vehicle_type
from utm.simulation.recorder import Recorder
from utm.simulation.tactical.claims import nearby
from utm.simulation.tactical.closures import ClosureWatch
from utm.simulation.tactical.commands import Commands, Observation, observe, set_commands
from utm.simulation.tactical.conflicts import Rules, conflicts, neighbours
from utm.simulation.tactical.games import games_for
from utm.simulation.tactical.heights import HeightWatch
from utm.simulation.tactical.levels import choose_climbs
from utm.simulation.tactical.motion import end_second, move_leads, move_vehicles
from utm.simulation.tactical.safety_filter import filter_steps
from utm.simulation.tactical.sequencing import begin_second, make_way
from utm.simulation.tactical.solids import build_solids
from utm.simulation.tactical.state import (
    DOWN,
    EMPTY,
    FLYING,
    GAVE_UP,
    LANDED,
    STALLED_S,
    TICKS_PER_SECOND,
    TRAFFIC,
    empty_state,
    limits_of_lead,
    put_traffic,
    put_vehicle,
    set_reference,
    with_room,
)
from utm.simulation.tactical.steering import steer
from utm.simulation.tactical.wind import set_known_wind
from utm.simulation.wind import Weather

# A new reference from a point in the air, at a time, or None.
Replan = Callable[[FlightPlan, tuple[float, float, float], int], Reference | None]

# Other traffic is taken in this many seconds at a time, as its track may be a day long.
_TRAFFIC_S = 300
_NOBODY = np.empty(0, np.int64)
_NO_PAIRS = np.empty((0, 2), np.int64)


class SharedClock:
    """Flies a plan a second at a time, with all vehicles looking out for each other, into the recorder `flown`.

    `second` is the one that is flown next. Flights are numbered as in the plan, and other traffic after them.
    """

    def __init__(
        self, plan: Plan, scenario: Scenario, airspace: Airspace, replan: Replan | None, flown: Recorder
    ) -> None:
        policy = scenario.policy
        self.plan = plan
        self.scenario = scenario
        self.replan = replan
        self.flown = flown
        self.flights = plan.accepted
        self.traffic = airspace.traffic
        self.closures = ClosureWatch(self.flights, airspace, policy)
        self.heights = HeightWatch(airspace, policy)
        reported = {each.flight: each.reported_s for each in sorted(plan.unresolved, key=lambda each: -each.reported_s)}

        self.names = [each.flight.id for each in self.flights] + [each.name for each in self.traffic]
        self.watched_from = {self.names.index(name): reported.get(name, -np.inf) for name in plan.unreserved}
        self.kinds = list(plan.trackers)
        self.weather = Weather.of(scenario, airspace)
        self.models = [vehicle_type(each, self.weather.adversary) for each in plan.trackers.values()]

        threshold = 0.25 * policy.separation_m + 2
        limits = [limits_of_lead(each, self.weather.is_still) for each in plan.trackers.values()]
        games = games_for(limits, policy.separation_m + threshold)
        self.rules = Rules(
            float(policy.separation_m), policy.vertical_separation_m - 1e-6, threshold, policy.safety_filter, games
        )
        self.world = build_solids(airspace, policy)
        self.baseline = Uncoordinated(len(self.names), threshold)
        self.coordinator = None
        if policy.avoidance == "mip":
            self.coordinator = Coordinator(len(self.names), threshold, urgent=threshold / 2)
        self.state = empty_state(max(model.state_size for model in self.models))
        self.second = 0
        self.ended = 0
        self._due = self._entries()
        self._failing = {number: each for number, each in enumerate(self.flights) if each.is_out_of_hand}
        self._off_plan: set[int] = set()
        self._go_on()

    @property
    def is_done(self) -> bool:
        """Whether every flight has ended."""
        return self.ended == len(self.flights)

    def observe(self) -> dict[str, Observation]:
        """What each vehicle that can be commanded knows, by its id."""
        return observe(self.state, self.names, self.second, self.scenario.policy)

    def step(self, commands: Commands) -> None:
        """Flies one second. A vehicle that has no command decides for itself."""
        second = self.second
        if commands:
            set_commands(self.state, self.names, commands)
        self._end_reservations(second)
        given_up = self.closures.mind(self.state, second)
        self.flown.grounded |= given_up
        self._fly_second(second)
        self.flown.add(end_second(self.state, second))
        self._note_who_gave_way(second)
        if self.scenario.policy.forms_platoons:
            self._note_absences(second)
        self._reroute_stalled(second)
        self.ended += len(given_up) + self._release_slots()
        self._go_on()

    def _go_on(self) -> None:
        """Moves to the next second in which anything is in the air or ready to be, unless every flight has ended."""
        if self.is_done:
            return
        if self.state.aircraft["status"].any():
            self.second += 1
        else:
            self.second, _ = self._due[0]
        self._admit()
        self._let_fail()

    def _let_fail(self) -> None:
        """Applies the failures that are due. That of a flight which is still on the ground waits for its take-off."""
        for number, planned in list(self._failing.items()):
            assert planned.failed_at is not None
            if planned.failed_at > self.second:
                continue
            aircraft = self.state.aircraft
            is_up = (aircraft["number"] == number) & (aircraft["status"] == FLYING)
            if not is_up.any():
                continue
            slot = int(is_up.argmax())
            del self._failing[number]
            self.flown.failed[planned.flight.id] = self.second
            if planned.has_strayed:
                self._let_stray(slot, planned)
            else:
                stop_obeying(aircraft[slot], planned.failure, self.plan.trackers[planned.flight.vehicle].vehicle)

    def _let_stray(self, slot: int, planned: FlightPlan) -> None:
        """Records the rest of a flight that nobody steers any more. To the others it is traffic from now on."""
        craft = self.state.aircraft[slot]
        number = int(craft["number"])
        vehicle = self.plan.trackers[planned.flight.vehicle].vehicle
        velocity = np.array([craft["vx"], craft["vy"], craft["climb"]])
        samples = stray(
            planned.failure, self.second, self.state.states[slot, :3], velocity, vehicle, self.weather.airspace
        )
        samples["flight"] = number
        self.flown.add(samples)
        self.flown.aborted.add(planned.flight.id)
        self.flown.interventions += int(craft["interventions"])
        self.ended += 1
        traffic = as_traffic(planned.flight.id, samples, vehicle)
        self.state = with_room(self.state, slot + 1, len(traffic.points))
        put_traffic(self.state, slot, traffic, slice(None))
        self.state.aircraft[slot]["number"] = number

    def _note_absences(self, second: int) -> None:
        """Notes who has left its route, and who is back on it and how late, for the platoons' automaton."""
        aircraft = self.state.aircraft
        flying = aircraft[(aircraft["status"] == FLYING) & (aircraft["kind"] != TRAFFIC)]
        off_plan = set(flying["number"][flying["off_reference"]].tolist())
        for craft in flying[np.isin(flying["number"], list(off_plan ^ self._off_plan))]:
            planned = self.flights[craft["number"]]
            late = second + 1 - int(craft["row"]) - planned.reference.start
            self.flown.absences.append(Absence(second, planned.flight.id, not craft["off_reference"], late))
        self._off_plan = off_plan

    def _entries(self) -> deque[tuple[int, int]]:
        """The second and the number of everything that is to take a slot, in order of time."""
        entries = [(each.reference.start, number) for number, each in enumerate(self.flights)]
        for number, each in enumerate(self.traffic, len(self.flights)):
            entries += [(each.start + row, number) for row in range(0, len(each.points) - 1, _TRAFFIC_S)]
        return deque(sorted(entries))

    def _admit(self) -> None:
        """Gives a slot to everything that is due in this second."""
        while self._due:
            start, number = self._due[0]
            if start != self.second:
                return
            self._due.popleft()
            statuses = self.state.aircraft["status"]
            slot = len(statuses) if statuses.all() else int(statuses.argmin())
            if number < len(self.flights):
                self._admit_flight(slot, self.flights[number])
            else:
                self._admit_traffic(slot, self.traffic[number - len(self.flights)], start)
            self.state.aircraft[slot]["number"] = number

    def _admit_flight(self, slot: int, planned: FlightPlan) -> None:
        flight = planned.flight
        reference = planned.reference
        tracker = self.plan.trackers[flight.vehicle]
        winds = self.weather.series(flight.id, tracker, reference.duration + PATIENCE_S)
        self.state = with_room(self.state, slot + 1, len(winds))
        put_vehicle(self.state, slot, reference, tracker, self.weather.is_still, winds)
        craft = self.state.aircraft[slot]
        craft["kind"] = self.kinds.index(flight.vehicle)
        craft["reserved"] = self.scenario.policy.reservations

    def _admit_traffic(self, slot: int, traffic: Traffic, second: int) -> None:
        first = second - traffic.start
        self.state = with_room(self.state, slot + 1, _TRAFFIC_S + 1)
        put_traffic(self.state, slot, traffic, slice(first, first + _TRAFFIC_S + 1))

    def _end_reservations(self, second: int) -> None:
        """A flight that an event has left in danger is watched from the second at which that became known."""
        aircraft = self.state.aircraft
        for number, since in self.watched_from.items():
            if since <= second:
                aircraft["reserved"][aircraft["number"] == number] = False

    def _fly_second(self, second: int) -> None:
        state = self.state
        begin_second(state, self.rules)
        near = nearby(state.aircraft, self.rules)
        make_way(state.aircraft, near, self.rules)
        self.heights.mind(state, second)
        choose_climbs(state, near, self.world, self.rules, second)
        if self.weather.airspace.wind:
            set_known_wind(state, self.weather.airspace, second)
        pairs = _NO_PAIRS if self.scenario.policy.avoidance == "custom" else neighbours(state.aircraft, self.rules)
        for tick in range(TICKS_PER_SECOND):
            duties = self._duties(*conflicts(state.aircraft, pairs, self.rules))
            steer(state, self.world, self.rules, duties, second, tick)
            if self.rules.filters:
                filter_steps(state.aircraft, near, self.world, self.rules)
            for kind, model in enumerate(self.models):
                move_vehicles(state, kind, model, tick)
            move_leads(state.aircraft)

    def _duties(self, avoiders: NDArray, others: NDArray, levels: NDArray) -> tuple[NDArray, NDArray]:
        """Of some conflicts, those that are acted on: the slots of the avoiders, and of whom they avoid."""
        if not len(levels):
            return _NOBODY, _NOBODY
        numbers = self.state.aircraft["number"]
        rule = self.coordinator or self.baseline
        chosen = rule.choose(numbers[avoiders], numbers[others], levels)
        if self.coordinator:
            # Where one vehicle alone can no longer keep the separation, both evade. The last duty listed counts.
            lost = np.flatnonzero(levels < 0)
            if len(lost):
                chosen = np.append(chosen, lost[self.baseline.choose(avoiders[lost], others[lost], levels[lost])])
        return avoiders[chosen], others[chosen]

    def _note_who_gave_way(self, second: int) -> None:
        aircraft = self.state.aircraft
        just_left = (aircraft["status"] != EMPTY) & ~aircraft["on_time"] & ~aircraft["noted"]
        for craft in aircraft[just_left]:
            name = self.names[craft["number"]]
            avoided = self.names[aircraft["number"][craft["avoids"]]]
            self.flown.released[name] = second
            self.flown.causes[name] = avoided if craft["wary"] else "a busy pad, a closure or the map"
        aircraft["noted"] |= just_left

    def _reroute_stalled(self, second: int) -> None:
        aircraft = self.state.aircraft
        # One that has just begun to descend stays in its column: beside that, it may be too low for the roofs.
        in_cruise = (aircraft["status"] == FLYING) & (aircraft["row"] <= aircraft["descent_row"])
        for slot in np.flatnonzero(in_cruise & (aircraft["stalled"] >= STALLED_S)).tolist():
            craft = self.state.aircraft[slot]
            craft["stalled"] = 0
            place = float(craft["x"]), float(craft["y"]), float(craft["height"])
            reference = self.replan(self.flights[craft["number"]], place, second + 1) if self.replan else None
            if reference:
                self.state = with_room(self.state, slot + 1, len(reference.points))
                craft = self.state.aircraft[slot]
                same_pad = (self.state.points[slot, craft["last_row"]] == reference.points[-1]).all()
                craft["landing"] &= same_pad
                set_reference(self.state, slot, reference)

    def _release_slots(self) -> int:
        """Frees the slots of those that ended a second ago, and returns how many flights have just ended."""
        aircraft = self.state.aircraft
        status = aircraft["status"]
        status[status == DOWN] = EMPTY
        ended = (status == LANDED) | (status == GAVE_UP)
        if not ended.any():
            return 0
        self.flown.interventions += int(aircraft["interventions"][ended].sum())
        self.flown.aborted |= {self.names[number] for number in aircraft["number"][status == GAVE_UP]}
        status[ended] = DOWN
        return int((aircraft["kind"][ended] != TRAFFIC).sum())
