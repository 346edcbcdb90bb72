"""Dynamics written as a plain Python function."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.dynamics.game import Game
from reach.dynamics.inputs import InputSet
from reach.dynamics.tracing import Dynamics, trace
from reach.errors import ReachError


class System:
    """A system with `ndim` states: `x' = dynamics(x, u, d, t)`, with `u` in `control` and `d` in `disturbance`.

    The function is traced once, so it must be affine in continuous inputs and use `reach.sin` and its kin.

    >>> from reach import Box
    >>> cart = System(lambda x, u, d, t: [x[1], u[0]], ndim=2, control=Box([-1], [2]))
    >>> cart.optimal_inputs([0, 3], gradient=[1, 1], maximise=True)[0]
    array([2.])
    """

    def __init__(
        self, dynamics: Dynamics, ndim: int, control: InputSet | None = None, disturbance: InputSet | None = None
    ) -> None:
        if not isinstance(ndim, int | np.integer) or ndim < 1:
            raise ReachError(f"ndim={ndim!r} must be the number of states, at least 1.")
        for name, inputs in ("control", control), ("disturbance", disturbance):
            if inputs is not None and not isinstance(inputs, InputSet):
                raise ReachError(f"{name}={inputs!r} is not an input set. Use reach.Box, Ball, Finite or Product.")
        self.dynamics = dynamics
        self.ndim = int(ndim)
        self.control = control
        self.disturbance = disturbance
        self.game = trace(dynamics, self.ndim, (control, disturbance))

    def game_with(self, running_cost: Dynamics | None) -> Game:
        """The traced dynamics, together with a running cost `(x, u, d, t)` if one is given."""
        if running_cost is None:
            return self.game
        return trace(self.dynamics, self.ndim, (self.control, self.disturbance), running_cost)

    def __call__(self, state: ArrayLike, control: ArrayLike = (), disturbance: ArrayLike = (), t: float = 0) -> NDArray:
        """The rates at one state."""
        x, u, d = (np.atleast_1d(np.asarray(vector, float)) for vector in (state, control, disturbance))
        return np.ravel(np.asarray(self.dynamics(x, u, d, t), float))

    def advance(self, states: ArrayLike, control: ArrayLike, disturbance: ArrayLike, t: float, step: float) -> NDArray:
        """One Runge-Kutta step of one state or of rows of states, with the inputs held."""
        x, u, d = (np.asarray(vector, float) for vector in (states, control, disturbance))

        def rates(x: NDArray, t: float) -> NDArray:
            if x.ndim == 1:
                return self(x, u, d, t)
            try:
                columns = self.dynamics(x.T.copy(), u.T, d.T, t)
                # A rate may be a constant, which must still fill its column.
                return np.stack([np.broadcast_to(column, len(x)) for column in columns], axis=-1)
            except (TypeError, ValueError):  # not every function that can be traced takes arrays
                return np.array([self(*row, t) for row in zip(x, u, d, strict=True)])

        k1 = rates(x, t)
        k2 = rates(x + step / 2 * k1, t + step / 2)
        k3 = rates(x + step / 2 * k2, t + step / 2)
        k4 = rates(x + step * k3, t + step)
        return x + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    def hamiltonian(self, states: ArrayLike, gradient: ArrayLike, *, maximise: bool, t: float = 0) -> NDArray:
        """The Hamiltonian `gradient . f`, where the control maximises or minimises it, and the disturbance opposes."""
        return self.game.play(states, t, gradient, maximise).hamiltonian

    def optimal_inputs(
        self, states: ArrayLike, gradient: ArrayLike, *, maximise: bool, t: float = 0
    ) -> tuple[NDArray, NDArray]:
        """The control and the disturbance that attain the Hamiltonian. An indifferent input sits at its centre."""
        play = self.game.play(states, t, gradient, maximise)
        return play.control, play.disturbance
