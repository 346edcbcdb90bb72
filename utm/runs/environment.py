"""A scenario as a parallel environment of PettingZoo, for learning how to avoid."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from utm.errors import InputError
from utm.model.geometry import XY, Z
from utm.runs.pipeline import FilePath
from utm.runs.stepping import Simulation
from utm.simulation.tactical import Observation
from utm.simulation.tactical.state import TICKS_PER_SECOND

_OWN_NUMBERS = 9
_NEIGHBOUR_NUMBERS = 7
_TOO_NEAR_PENALTY = 10.0


class Environment(ParallelEnv):
    """Each flight is an agent from the top of its climb until it is near its pad. A step is a second.

    An observation has the agent's velocity, its wanted velocity and the offset of its goal. Then, for each of the
    nearest so many `neighbours`, it has a 1, the offset and the relative velocity, or else zeros. An action is a
    velocity (east, north, up), in shares of the top speed and of the rate of climb.

    The reward is the progress towards the goal as a share of the top speed, less the share of the second in which the
    safety filter had to act, less 10 while a neighbour is too near. `simulation.result()` audits the episode.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "reach_utm_v0", "render_modes": []}
    render_mode = None

    def __init__(self, scenario: FilePath, *, overrides: Mapping[str, Any] | None = None, neighbours: int = 4) -> None:
        self._scenario = scenario
        self._overrides = {"policy.reservations": False, **(overrides or {})}
        self._neighbours = neighbours
        self._spaces: dict[str, tuple[spaces.Box, spaces.Box]] = {}
        self._seen: dict[str, Observation] = {}
        self._finished: set[str] = set()
        self.simulation = Simulation(scenario, overrides=self._overrides)
        self.possible_agents = self.simulation.flights
        self.agents: list[str] = []

    def observation_space(self, agent: str) -> spaces.Box:
        """In metres and seconds."""
        observation, _ = self._spaces_of(agent)
        return observation

    def action_space(self, agent: str) -> spaces.Box:
        """Three numbers from -1 to 1."""
        _, action = self._spaces_of(agent)
        return action

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict, dict]:
        """Starts an episode. Another `seed` plans the scenario again with that, for other demand and gusts."""
        if seed is None or seed == self.simulation.scenario.seed:
            self.simulation.reset()
        else:
            self.simulation = Simulation(self._scenario, overrides=self._overrides | {"seed": seed})
            self.possible_agents = self.simulation.flights
        self._seen, self._finished = {}, set()
        self._look()
        return {name: self._vector(own) for name, own in self._seen.items()}, {name: {} for name in self._seen}

    def step(self, actions: Mapping[str, NDArray]) -> tuple[dict, dict, dict, dict, dict]:
        """Flies one second, and then on until some agent can act. An agent with no action follows its route."""
        before = self._seen
        if not before:
            raise InputError("No agent is left. Call reset to start an episode.")
        self.simulation.step({name: _velocity(own, actions[name]) for name, own in before.items() if name in actions})
        self._look()
        latest = before | self._seen
        return (
            {name: self._vector(own) for name, own in latest.items()},
            {name: self._reward(before.get(name, own), own) for name, own in latest.items()},
            {name: name not in self._seen for name in latest},
            dict.fromkeys(latest, False),
            {name: {"interventions": own.interventions} for name, own in latest.items()},
        )

    def _look(self) -> None:
        """An agent that has once been unable to act is finished for good."""
        while True:
            observed = self.simulation.observe()
            self._finished |= self._seen.keys() - observed.keys()
            self._seen = {name: own for name, own in observed.items() if name not in self._finished}
            if self._seen or self.simulation.done:
                break
            self.simulation.step()
        self.agents = list(self._seen)

    def _spaces_of(self, agent: str) -> tuple[spaces.Box, spaces.Box]:
        if agent not in self._spaces:
            size = _OWN_NUMBERS + self._neighbours * _NEIGHBOUR_NUMBERS
            self._spaces[agent] = spaces.Box(-np.inf, np.inf, (size,)), spaces.Box(-1, 1, (3,))
        return self._spaces[agent]

    def _vector(self, own: Observation) -> NDArray:
        others = np.zeros((self._neighbours, _NEIGHBOUR_NUMBERS))
        for row, other in zip(others, own.neighbours, strict=False):
            row[:] = 1, *(other.position - own.position), *(other.velocity - own.velocity)
        return np.concatenate([own.velocity, own.wanted, own.goal - own.position, others.ravel()], dtype=np.float32)

    def _reward(self, before: Observation, after: Observation) -> float:
        def to_go(own: Observation) -> float:
            return float(np.linalg.norm(own.goal - own.position))

        vertical = self.simulation.scenario.policy.vertical_separation_m
        offsets = ((other.position - after.position, other.distance) for other in after.neighbours)
        too_near = any(
            np.hypot(*offset[XY]) < distance and abs(offset[Z]) < vertical - 1e-3 for offset, distance in offsets
        )
        filtered = min((after.interventions - before.interventions) / TICKS_PER_SECOND, 1)
        return (to_go(before) - to_go(after)) / after.max_speed - filtered - _TOO_NEAR_PENALTY * too_near


def _velocity(own: Observation, action: NDArray) -> NDArray:
    return np.clip(action, -1, 1) * [own.max_speed, own.max_speed, own.climb_rate]
