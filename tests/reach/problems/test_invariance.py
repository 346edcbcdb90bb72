"""Answers do not depend on units, the origin, the order of axes, or how the horizon is cut up."""

from dataclasses import dataclass

import numpy as np
import pytest

import reach
from reach import Ball, Box, Grid, System, shapes

SEEDS = range(6)
SHAPE = np.array([41, 37])


@dataclass
class Drawn:
    """A random game in two states. `solve` poses it in terms of `origin + unit * x`, with its axes in `order`."""

    seed: int

    def solve(self, unit=(1, 1), second=1.0, origin=(0, 0), order=(0, 1), horizon=1.0, **options):
        random = np.random.default_rng(self.seed)
        a, wave, gain = 0.5 * random.normal(size=(3, 2, 2))
        unit, origin, order = np.array(unit), np.array(origin), list(order)
        varies = self.seed % 2

        def plain(z):
            return [(z[order.index(axis)] - origin[axis]) / unit[axis] for axis in range(2)]

        def dynamics(z, u, d, t):
            x = np.array(plain(z))
            rates = a @ x + 0.4 * np.sin(wave @ x + varies * 3 * t / second) + gain @ u + d
            return (rates * unit / second)[order]

        system = System(dynamics, 2, Box([-1, -0.5], [0.7, 1]), Ball([0, 0], 0.2))
        grid = Grid((origin - 5 * unit)[order], (origin + 5 * unit)[order], SHAPE[order])
        target = unit[0] * (np.hypot(*plain(np.moveaxis(grid.states, -1, 0))) - 1.3)
        aim = "avoid" if self.seed % 3 else "reach"
        return reach.solve(system, grid, target, horizon * second, aim=aim, warn=False, **options)


def assert_alike(values, expected, tolerance):
    near = np.abs(expected) < 1
    np.testing.assert_allclose(values[near], expected[near], atol=tolerance)


@pytest.mark.parametrize("seed", SEEDS)
def test_units_origin_and_order_of_axes_change_nothing(seed):
    game = Drawn(seed)
    base = game.solve().values
    # Bounds on the speed may be found in another way, which can cost a step more.
    assert_alike(game.solve(unit=(1e-5, 300), second=1 / 3600).values / 1e-5, base, 2e-3)
    assert_alike(game.solve(origin=(551_234.5, 6_672_000.7)).values, base, 2e-3)
    assert_alike(game.solve(order=(1, 0)).values.T, base, 2e-3)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("options", [{"kind": "set"}, {}, {"direction": "forward"}, {"discount": 3.0}])
def test_two_halves_make_one_solve(seed, options):
    game = Drawn(seed)
    halves = game.solve(horizon=0.6, warm_start=game.solve(horizon=0.4, **options), **options)
    assert_alike(halves.values, game.solve(**options).values, 0.06)  # a quarter of a cell


@pytest.mark.parametrize("seed", SEEDS)
def test_rollouts_bear_out_the_set(seed):
    solution = Drawn(seed).solve()
    random = np.random.default_rng(seed)
    states, values = solution.grid.states, solution.values
    central = np.abs(states).max(axis=-1) < 3
    for side, should_reach in (-1, True), (1, False):
        for start in random.permutation(states[central & (side * values > 0.1) & (side * values < 0.4)])[:3]:
            assert solution.trajectory(start, step=0.02).reached == should_reach


@pytest.mark.parametrize(("metre", "second"), [(1, 1), (1e-3, 1), (1 / 111e3, 1), (1e3, 1 / 3600), (1, 1e3)])
def test_convergence_is_judged_alike_in_any_units(metre, second):
    speed = metre / second
    wall = reach.solve(
        reach.systems.double_integrator(acceleration=0.05 * speed / second),
        Grid([-20 * metre, -speed], [5 * metre, speed], 51),
        shapes.half_space([-1, 0]),
        100 * second,
        aim="avoid",
        until=reach.Converged(),
        warn=False,
    )
    assert wall.reason == "converged" and 20 < wall.horizon / second < 35
    assert wall.value([-3 * metre, 0.9 * speed]) / metre == pytest.approx(3 - 8.1, abs=0.3)

    chaser = System(lambda x, u, d, t: [x[1] - d[0], u[0]], 2, Box(-speed / second, speed / second), Box(-speed, speed))
    error = shapes.ball([0], 0, dims=[0])
    game = reach.tracking_game(chaser, Grid([-2 * metre, -2 * speed], [2 * metre, 2 * speed], 61), error)
    assert 1 <= game.bound / metre < 1.25


def test_a_flow_far_from_the_origin_has_the_same_set():
    a = np.array([[-1.0, -2.0], [2.0, -1.0]])

    def inside(centre):
        system = System(lambda x, u, d, t: a @ (x - centre) + d, 2, None, Ball([0, 0], 0.2))
        return (
            reach.solve(system, Grid(centre - 5, centre + 5, 101), shapes.ball(centre, 0.5), 1.2, aim="avoid").values
            <= 0
        )

    np.testing.assert_array_equal(inside(np.array([385_000.3, 6_672_000.7])), inside(np.zeros(2)))


@pytest.mark.parametrize(("rate", "horizon"), [(1, 20), (2, 60)])
def test_a_discount_leaves_the_set_as_it_is(rate, horizon):
    unstable = System(lambda x, u, d, t: x + u, 2, Ball([0, 0], 2))
    question = unstable, Grid([-4, -4], [4, 4], 41), shapes.ball([0, 0], 0.5), horizon
    discounted = reach.solve(*question, aim="reach", discount=rate, keep=[-1, -horizon / 2], time_to_reach=True)
    far = np.linalg.norm(discounted.grid.states, axis=-1) > 2.3
    assert (discounted.history[:, far] > 0).all() and np.isinf(discounted.time_to_reach[far]).all()
    assert discounted.volume() == pytest.approx(4 * np.pi, rel=0.15)


def test_values_too_small_to_compute_with_are_refused():
    grid = Grid([-4], [4], 41)
    with pytest.raises(reach.ReachError, match="Multiply them"):
        reach.solve(reach.systems.integrator(1), grid, 1e-20 * shapes.ball([0], 1).on(grid), 1, aim="reach")
