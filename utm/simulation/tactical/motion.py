"""Moves vehicles and their lead points on, and writes down where the vehicles were."""

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, uncounted
from utm.control.limits import STEPS_PER_SECOND
from utm.model import Mode
from utm.model.plan import Shelters
from utm.simulation.flight import (
    PATIENCE_S,
    Heights,
    Known,
    Second,
    VehicleType,
    fly_steps,
    heights_between,
    lead_between,
    mode_towards,
)
from utm.simulation.recorder import SAMPLE, record_second, write_sample
from utm.simulation.steps import Lead
from utm.simulation.tactical.state import (
    FLYING,
    GAVE_UP,
    LANDED,
    TICK_S,
    TICKS_PER_SECOND,
    TRAFFIC,
    TrafficState,
    phases_of,
)

_STEPS_PER_TICK = STEPS_PER_SECOND // TICKS_PER_SECOND
_AVOIDING = int(Mode.AVOIDING)
_REJOINING = int(Mode.REJOINING)


@uncounted
def move_vehicles(state: TrafficState, kind: int, model: VehicleType, tick: int) -> None:
    """Flies every vehicle of one type through one tick of the present second."""
    first_step = tick * _STEPS_PER_TICK
    for slot in range(len(state.aircraft)):
        craft = state.aircraft[slot]
        if craft.status != FLYING or craft.kind != kind:
            continue
        points = state.points[slot, : craft.last_row + 1]
        lead = lead_between(points, state.velocities[slot], craft.row, craft.next_row)
        moment = 0.0
        if craft.off_reference:
            lead = Lead(craft.x, craft.y, craft.vx, craft.vy, craft.ax, craft.ay)
            moment = tick * TICK_S
        shelters = Shelters(craft.origin_shelter, craft.destination_shelter)
        heights = heights_between(points, craft.row, craft.next_row, phases_of(craft), shelters)
        if craft.off_reference:
            heights = Heights(craft.height, craft.height + craft.climb, -np.inf, heights.fade, -np.inf)
        known = Known(craft.known_x, craft.known_y, craft.known_change_x, craft.known_change_y)
        second = Second(lead, moment, heights, known, state.winds[slot, craft.second % craft.wind_rows])
        fly_steps(model, state.states[slot], second, first_step, first_step + _STEPS_PER_TICK, state.flown[slot])


@compiled
def move_leads(aircraft: NDArray) -> None:
    """Moves every lead point on by one tick."""
    for slot in range(len(aircraft)):
        craft = aircraft[slot]
        if craft.status == FLYING:
            craft.x += (craft.vx + craft.ax * TICK_S / 2) * TICK_S
            craft.y += (craft.vy + craft.ay * TICK_S / 2) * TICK_S
            craft.vx += craft.ax * TICK_S
            craft.vy += craft.ay * TICK_S


@compiled
def end_second(state: TrafficState, second: int) -> NDArray:
    """Moves every clock on, notes who has landed or given up, and returns the samples of the second just flown."""
    samples = np.empty(len(state.aircraft) * (STEPS_PER_SECOND + 1), SAMPLE)
    count = 0
    for slot in range(len(state.aircraft)):
        craft = state.aircraft[slot]
        if craft.status != FLYING:
            continue
        if craft.off_reference:
            mode = _AVOIDING if craft.evaded else _REJOINING
        else:
            mode = mode_towards(craft.next_row, phases_of(craft))
            craft.row = craft.next_row
        craft.height += craft.climb
        craft.second += 1
        craft.evaded = craft.is_commanded = False
        if craft.row == craft.last_row:
            craft.status = LANDED
        if craft.kind == TRAFFIC:
            continue
        if craft.status == FLYING and (craft.waited >= PATIENCE_S or craft.second >= craft.endurance):
            craft.status = GAVE_UP

        first = count
        count = record_second(state.flown[slot], second, mode, samples, count)
        if craft.status != FLYING:
            write_sample(samples[count], second + 1, state.flown[slot, -1], mode)
            count += 1
        for row in range(first, count):
            samples[row].flight = craft.number
    return samples[:count].copy()
