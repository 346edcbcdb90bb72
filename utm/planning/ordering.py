"""The order in which a batch of requests is served."""

from collections.abc import Sequence

from utm.model import Flight, Policy

# Under "fair", requests that leave within this long of the first unserved one compete for the next turn.
_FAIR_WINDOW_S = 120


def in_order(flights: Sequence[Flight], policy: Policy) -> list[Flight]:
    waiting = sorted(flights, key=lambda flight: (-flight.priority * (policy.ordering == "priority"), flight.departure))
    if policy.ordering != "fair":
        return waiting
    served: list[Flight] = []
    last_turn: dict[str, int] = {}
    while waiting:
        firsts: dict[str, int] = {}
        for place, flight in enumerate(waiting):
            if flight.departure > waiting[0].departure + _FAIR_WINDOW_S:
                break
            firsts.setdefault(flight.operator, place)
        operator = min(firsts, key=lambda name: last_turn.get(name, -1))
        last_turn[operator] = len(served)
        served.append(waiting.pop(firsts[operator]))
    return served
