"""Moves vehicles and lead points on, and writes down where the vehicles were."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.compiled import compiled, uncounted
from utm.control.limits import STEPS_PER_SECOND
from utm.model import Mode
from utm.simulation.dynamics import Airframe
from utm.simulation.flight import PATIENCE_S, fly_steps, heights_between, lead_between, mode_towards, record
from utm.simulation.tactical.sky import FLYING, GAVE_UP, LANDED, TICK_S, TICKS_PER_SECOND, TRAFFIC, Sky

_STEPS = STEPS_PER_SECOND // TICKS_PER_SECOND
_AVOIDING, _REJOINING = int(Mode.AVOIDING), int(Mode.REJOINING)


@uncounted
def move_vehicles(sky: Sky, kind: int, law: Any, airframe: Airframe, adversary: float, tick: int) -> None:
    """All of one type."""
    for slot in range(len(sky.crafts)):
        craft = sky.crafts[slot]
        if craft.status == FLYING and craft.kind == kind:
            points, row, following = sky.points[slot], craft.row, craft.following
            lead = lead_between(points, sky.velocities[slot], row, following)
            if craft.free:
                lead = craft.x, craft.y, craft.vx, craft.vy, craft.ax, craft.ay, tick * TICK_S
            heights = heights_between(points, row, following, craft.phases, craft.shelters)
            wind, state, first = sky.winds[slot, craft.second % craft.gusts], sky.states[slot], tick * _STEPS
            fly_steps(law, airframe, state, lead, heights, wind, adversary, first, first + _STEPS, sky.flown[slot])


@compiled
def move_leads(crafts: NDArray) -> None:
    for slot in range(len(crafts)):
        craft = crafts[slot]
        if craft.status == FLYING:
            craft.x += (craft.vx + craft.ax * TICK_S / 2) * TICK_S
            craft.y += (craft.vy + craft.ay * TICK_S / 2) * TICK_S
            craft.vx += craft.ax * TICK_S
            craft.vy += craft.ay * TICK_S


@compiled
def end_second(sky: Sky, second: int) -> NDArray:
    """Rows `(t, x, y, z, mode, number)` of the second just flown."""
    track, count = np.empty((len(sky.crafts) * (STEPS_PER_SECOND + 1), 6)), 0
    for slot in range(len(sky.crafts)):
        craft = sky.crafts[slot]
        if craft.status != FLYING:
            continue
        mode = mode_towards(craft.following, craft.phases)
        if craft.free:
            mode = _AVOIDING if craft.evaded else _REJOINING
        else:
            craft.row = craft.following
        craft.second, craft.evaded = craft.second + 1, False
        if craft.row == craft.duration:
            craft.status = LANDED
        if craft.kind == TRAFFIC:
            continue
        if craft.status == FLYING and (craft.waited >= PATIENCE_S or craft.second >= craft.endurance):
            craft.status = GAVE_UP
        first, count = count, record(sky.flown[slot], second, mode, track, count)
        if craft.status != FLYING:
            track[count, 0], track[count, 1:4], track[count, 4] = second + 1, sky.flown[slot, -1], mode
            count += 1
        track[first:count, 5] = craft.number
    return track[:count].copy()
