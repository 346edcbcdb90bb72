"""What people write in dynamics is traced as what it means."""

import numpy as np
import pytest
from scipy import special

import reach
from reach import Box, Grid, System, shapes

LINE = Grid([-8], [8], 161)
GOAL = shapes.ball([0], 1)


def by_cases(x):
    if x[0] > 0 and not x[1] < -1:
        return x[0]
    return 2.0 if x[1] > 1 else -x[1]


def accumulated(x):
    rates = np.zeros_like(x)
    rates[0] = x[1]
    rates += 2 * x
    return rates.sum()


@pytest.mark.parametrize(
    "term",
    [
        lambda x: np.cos(x[0]) * np.arctan2(x[1], x[0]),
        lambda x: np.clip(x[0], -0.5, 1) + np.clip(x, 0, None)[1],
        lambda x: np.linalg.norm(x) + np.linalg.norm([x[0], 1.0]) + np.hypot(*x),
        lambda x: (np.array([[np.cos(x[0]), 1], [0, 2]]) @ np.array([x[0], x[1]]))[0],
        lambda x: np.sin(np.array([x[0], x[1]])).sum() + reach.cos(np.array([x[0], 1.0])).sum(),
        lambda x: reach.where((x[0] > 0) & (x[1] < 1), 0.5, 1.0),
        lambda x: np.where((x[0] > 0) | ~(x[1] < 1), x[0], 1.0),
        lambda x: (x[0] > 0) * x[1] + max(x[0], 0.3) - min(x) + np.max(np.abs(x)),
        lambda x: x[0] % 0.7 + x[1] // 0.9 + np.sign(x[0]) + round(x[1]),
        lambda x: np.interp(x[0], [-1, 0, 2], [3, 1, 4]) + special.erf(x[1]) + np.sinh(x[0]),
        lambda x: np.linalg.solve(np.array([[2 + x[0] ** 2, 1], [1, 3]]), x)[0] + np.dot(x, x),
        by_cases,
        accumulated,
    ],
)
def test_numpy_and_plain_python_give_the_rates_that_they_give_for_numbers(term):
    system = System(lambda x, u, d, t: np.array([term(x), u[0]]), 2, Box(-1, 1))
    grid = Grid([-2.03, -2.01], [2.07, 2.05], 15)
    expected = np.apply_along_axis(term, -1, grid.states)
    np.testing.assert_allclose(system.hamiltonian(grid.states, [1, 0], maximise=True), expected, atol=1e-12)
    # And in the kernel: at first, a value of x[0] changes at the first rate.
    moved = reach.solve(system, grid, grid.states[..., 0], 1e-7, aim="reach", kind="set", dtype="float64", warn=False)
    np.testing.assert_allclose((moved.values - grid.states[..., 0])[3:-3] / 1e-7, expected[3:-3], atol=1e-3)


@pytest.mark.parametrize(
    "speed", [lambda gear: 3.0 if gear == 2 else 1.0, lambda gear: reach.where(gear != 2, 1.0, 3.0)]
)
def test_a_mode_kept_as_a_state_is_compared_by_its_value(speed):
    system = System(lambda x, u, d, t: [speed(x[1]) * d[0], 0], 2, None, Box(-1, 1))
    solution = reach.solve(system, Grid([-8, 0], [8, 2], (161, 3)), shapes.ball([0], 1, dims=[0]), 1, aim="avoid")
    assert solution.value([[3.5, 2], [3.5, 1], [5, 2]]) == pytest.approx([-0.5, 1.5, 1], abs=0.01)


def test_a_solve_sees_a_constant_as_it_is_now_and_an_old_solution_refuses_to_fly():
    settings = {"speed": 1.0}
    system = System(lambda x, u, d, t: [settings["speed"] * u[0]], 1, Box(-1, 1))
    before = reach.solve(system, LINE, GOAL, 1, aim="reach")
    settings["speed"] = 3.0
    for options in {}, {"running_cost": lambda x, u, d, t: 0}:
        assert reach.solve(system, LINE, GOAL, 1, aim="reach", **options).volume() == pytest.approx(8, abs=0.01)
    assert reach.scaling.hopf(system, GOAL, 1, aim="reach").value([5]) == pytest.approx(1)
    with pytest.raises(reach.ReachError, match="changed since the solve"):
        before.trajectory([1.5])


def test_a_field_has_the_fill_that_its_error_advises():
    short = Grid([-2], [2], 5)

    def reached(**options):
        speed = reach.Field(short, np.full(5, 2.0), **options)
        return reach.solve(System(lambda x, u, d, t: [speed(x[0]) * u[0]], 1, Box(-1, 1)), LINE, GOAL, 1.5, aim="reach")

    with pytest.raises(reach.OffGridError, match="fill="):
        reached()
    assert reached(fill="nearest").volume() / 2 == pytest.approx(4, abs=0.01)
    assert reached(fill=1.0).volume() / 2 == pytest.approx(3, abs=0.05)


def test_masked_entries_are_never_taken_for_the_numbers_under_them():
    masked = np.ma.array(GOAL.on(LINE), mask=LINE.axes[0] > 4)
    walker = System(lambda x, u, d, t: [u[0]], 1, Box(-1, 1))
    for attempt in (
        lambda: reach.solve(walker, LINE, masked, 1, aim="reach"),
        lambda: reach.solve(walker, LINE, GOAL, 1, aim="reach", obstacles=lambda t: masked),
        lambda: reach.solve(walker, LINE, GOAL, 1, aim="reach", warm_start=masked),
        lambda: reach.Sampled([0, 1], [masked, masked]),
        lambda: reach.Field(LINE, masked),
        lambda: reach.GridSet(LINE, masked),
    ):
        with pytest.raises(reach.ReachError, match="masked"):
            attempt()
    assert reach.Field(LINE, masked, fill=9.0)(6.0) == 9
