"""The order in which a batch of requests is served."""

from collections.abc import Sequence

from utm.model import Flight, Policy

# Under "fair", requests that leave within this long of the first unserved one compete for the next turn.
_FAIR_WINDOW_S = 120


def in_order(flights: Sequence[Flight], policy: Policy) -> list[Flight]:
    """The flights as `policy.ordering` serves them. Ties go by departure, and then by the order given."""
    by_departure = sorted(flights, key=lambda flight: flight.departure)
    if policy.ordering == "priority":
        return sorted(by_departure, key=lambda flight: -flight.priority)
    return _in_turns(by_departure) if policy.ordering == "fair" else by_departure


def _in_turns(waiting: list[Flight]) -> list[Flight]:
    """Of the operators with a request that is due, the one whose last turn is longest ago goes next."""
    served: list[Flight] = []
    last_turn: dict[str, int] = {}
    while waiting:
        first_request: dict[str, int] = {}
        for place, flight in enumerate(waiting):
            if flight.departure > waiting[0].departure + _FAIR_WINDOW_S:
                break
            first_request.setdefault(flight.operator, place)
        operator = min(first_request, key=lambda name: last_turn.get(name, -1))
        last_turn[operator] = len(served)
        served.append(waiting.pop(first_request[operator]))
    return served
