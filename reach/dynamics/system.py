"""Dynamics written as a plain Python function."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from types import MappingProxyType, SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.dynamics.comparison import disagreement
from reach.dynamics.game import Game, parameter_symbols
from reach.dynamics.inputs import InputSet
from reach.dynamics.traced import traced_array
from reach.dynamics.tracing import HOW_TO_TRACE, Dynamics, explained, trace
from reach.errors import ReachError, TracingError

Inputs = InputSet | Callable[[Any], InputSet] | None


class System:
    """A system with `ndim` states: `x' = dynamics(x, u, d, t)`, with `u` in `control` and `d` in `disturbance`.

    The function is traced, afresh for each solve. It may use NumPy, and must be affine in continuous inputs.

    `parameters` names numbers that can change at no cost. The function then takes them as a fifth argument `p`, and
    reads one as `p.speed`. An input set that depends on them is given as a function of `p`.

    >>> from reach import Box
    >>> cart = System(lambda x, u, d, t: [x[1], u[0]], ndim=2, control=Box([-1], [2]))
    >>> cart.optimal_inputs([0, 3], gradient=[1, 1], maximise=True)[0]
    array([2.])
    """

    game: Game

    def __init__(
        self,
        dynamics: Callable[..., Any],
        ndim: int,
        control: Inputs = None,
        disturbance: Inputs = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        if not isinstance(ndim, int | np.integer) or ndim < 1:
            raise ReachError(f"ndim={ndim!r} must be the number of states, at least 1.")
        self.ndim = int(ndim)
        self._given = dynamics, control, disturbance
        self._bind(parameters or {})
        self.game = self._checked(self._traced(None), None)

    def with_parameters(self, **values: float) -> "System":
        """The same system with other values of some parameters. Nothing is traced or compiled for it."""
        if unknown := sorted(values.keys() - self.parameters.keys()):
            raise ReachError(
                f"The system has no parameter {unknown[0]!r}; it has {list(self.parameters)}. "
                "Declare it with System(..., parameters={name: value})."
            )
        changed = copy.copy(self)
        changed._bind({**self.parameters, **values})
        changed.game = Game(self.game.template, tuple(changed.parameters.values()))
        return changed

    def game_with(self, running_cost: Dynamics | None) -> Game:
        """The dynamics as they trace now, together with a running cost `(x, u, d, t)` if one is given."""
        game = self._traced(running_cost)
        if running_cost is not None:
            return self._checked(game, running_cost)
        if game != self.game:
            self.game = self._checked(game, None)
        return self.game

    def require_unchanged(self, game: Game, running_cost: Dynamics | None, states: NDArray, t: float) -> None:
        """Raises if, at some states, the function no longer gives the rates of a game that was traced from it."""
        if found := disagreement(self._rates(self.dynamics, running_cost), game, states, np.full(len(states), t)):
            raise ReachError(f"{found} Something that they read has changed since the solve. Solve again.")

    def _traced(self, running_cost: Dynamics | None) -> Game:
        count = len(self.parameters)
        with explained():
            dynamics, *sets = self._for_values(list(traced_array(parameter_symbols(count))))
        template = trace(self._rates(dynamics, running_cost), self.ndim, sets, count)
        return Game(template, tuple(self.parameters.values()))

    def _checked(self, game: Game, running_cost: Dynamics | None) -> Game:
        """The game, once it is known to give what the function gives for plain numbers."""
        points = np.array([np.zeros(self.ndim + 1), np.ones(self.ndim + 1), np.linspace(-0.37, 0.81, self.ndim + 1)])
        if found := disagreement(self._rates(self.dynamics, running_cost), game, points[:, 1:], points[:, 0]):
            raise TracingError(f"{found} Make them depend on their arguments' values alone. {HOW_TO_TRACE}")
        return game

    def _bind(self, parameters: Mapping[str, float]) -> None:
        """Sets the members that depend on the parameters' values."""
        for name, value in parameters.items():
            if not (str(name).isidentifier() and isinstance(value, Real) and math.isfinite(value)):
                raise ReachError(f"The parameter {name}={value!r} must have a Python name and be one finite number.")
        self._parameters = {name: float(value) for name, value in parameters.items()}
        self.dynamics, self.control, self.disturbance = self._for_values(list(self._parameters.values()))

    @property
    def parameters(self) -> Mapping[str, float]:
        """The value of each parameter. `with_parameters` changes them."""
        return MappingProxyType(self._parameters)

    def _for_values(self, values: Sequence[Any]) -> tuple[Dynamics, Any, Any]:
        """The dynamics and the two input sets, for values of the parameters that may be traced."""
        dynamics, *sets = self._given
        p = SimpleNamespace(**dict(zip(self.parameters, values, strict=True)))
        control, disturbance = (each(p) if values and callable(each) else each for each in sets)
        for name, inputs in ("control", control), ("disturbance", disturbance):
            if inputs is not None and not isinstance(inputs, InputSet):
                raise ReachError(f"{name}={inputs!r} is not an input set. Use reach.Box, Ball, Finite or Product.")
        bound = (lambda x, u, d, t: dynamics(x, u, d, t, p)) if values else dynamics
        return bound, control, disturbance

    def _rates(self, dynamics: Dynamics, running_cost: Dynamics | None) -> Dynamics:
        """A function that lists the rates, and then the running cost."""

        def rates(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
            cost = running_cost(x.copy(), u.copy(), d.copy(), t) if running_cost else 0
            result = np.ravel(np.asarray(dynamics(x, u, d, t), object)).tolist()
            if len(result) != self.ndim or any(entry is None for entry in result):
                raise TracingError(f"The dynamics returned {result}. Return a list of ndim={self.ndim} rates.")
            return [*result, cost]

        return rates

    def __call__(self, state: ArrayLike, control: ArrayLike = (), disturbance: ArrayLike = (), t: float = 0) -> NDArray:
        """The rates at one state."""
        x, u, d = (np.array(vector, float, ndmin=1) for vector in (state, control, disturbance))
        return np.ravel(np.asarray(self.dynamics(x, u, d, t), float))

    def advance(self, states: ArrayLike, control: ArrayLike, disturbance: ArrayLike, t: float, step: float) -> NDArray:
        """One Runge-Kutta step of one state or of rows of states, with the inputs held."""
        x, u, d = (np.asarray(vector, float) for vector in (states, control, disturbance))

        def rates(x: NDArray, t: float) -> NDArray:
            if x.ndim == 1:
                return self(x, u, d, t)
            return self._rates_of_rows(x, u, d, t)

        k1 = rates(x, t)
        k2 = rates(x + step / 2 * k1, t + step / 2)
        k3 = rates(x + step / 2 * k2, t + step / 2)
        k4 = rates(x + step * k3, t + step)
        return x + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    def _rates_of_rows(self, x: NDArray, u: NDArray, d: NDArray, t: float) -> NDArray:
        """The rates at rows of states: in one call if the function allows, and otherwise row by row."""
        with suppress(TypeError, ValueError, IndexError):
            columns = self.dynamics(x.T.copy(), u.T.copy(), d.T.copy(), t)
            # A rate may be a constant, which must still fill its column.
            together = np.stack([np.broadcast_to(column, len(x)) for column in columns], axis=-1)
            # A norm or a sum would have run over all of the rows.
            alone = np.array([self(x[row], u[row], d[row], t) for row in (0, -1)])
            if np.abs(together[[0, -1]] - alone).max() <= 1e-9 * np.abs(alone).max():
                return together
        return np.array([self(*row, t) for row in zip(x, u, d, strict=True)])

    def hamiltonian(self, states: ArrayLike, gradient: ArrayLike, *, maximise: bool, t: float = 0) -> NDArray:
        """The Hamiltonian `gradient . f`, where the control maximises or minimises it, and the disturbance opposes."""
        return self.game_with(None).play(states, t, gradient, maximise).hamiltonian

    def optimal_inputs(
        self, states: ArrayLike, gradient: ArrayLike, *, maximise: bool, t: float = 0
    ) -> tuple[NDArray, NDArray]:
        """The control and the disturbance that attain the Hamiltonian. An indifferent input sits at its centre."""
        play = self.game_with(None).play(states, t, gradient, maximise)
        return play.control, play.disturbance
