"""A plan flown to its end on the shared clock."""

from collections.abc import Callable

from utm.model import Airspace, Plan, Scenario
from utm.simulation.recorder import Recorder
from utm.simulation.tactical.clock import Replan, SharedClock
from utm.simulation.tactical.commands import Pilot


def fly_together(
    plan: Plan,
    scenario: Scenario,
    airspace: Airspace,
    replan: Replan | None,
    flown: Recorder,
    report: Callable[[float], None],
    pilot: Pilot | None = None,
) -> None:
    """Flies a plan with tactical avoidance, into the recorder `flown`. `report` gets the share of flights ended.

    A `pilot` is asked each second what every vehicle should do.
    """
    clock = SharedClock(plan, scenario, airspace, replan, flown)
    while not clock.is_done:
        ended = clock.ended
        clock.step({name: pilot(own) for name, own in clock.observe().items()} if pilot else {})
        if clock.ended > ended:
            report(clock.ended / len(clock.flights))
