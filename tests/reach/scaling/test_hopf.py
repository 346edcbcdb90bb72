"""The Hopf formula earns its label at any horizon and stiffness, or says that it has not."""

import numpy as np
import pytest
from scipy import integrate

import reach
from reach import Ball, Box, System, shapes
from reach.scaling import hopf


@pytest.mark.parametrize("metre", [1, 1e-6, 1e4])
def test_no_passage_through_the_target_is_missed(metre):
    flyer = System(lambda x, u, d, t: [x[2] + d[0], x[3] + d[1], 0, 0], 4, None, Ball([0, 0], 0.1 * metre))
    found = hopf(flyer, shapes.ball([0, 0], 5 * metre, dims=[0, 1]), 60, aim="avoid")
    assert found.guarantee == "exact"
    starts = np.array([[-ahead, aside, 20, 0] for ahead in np.linspace(20, 1100, 40) for aside in (0, 9)])
    seconds = np.linspace(0, 60, 60_001)[:, None]
    misses = np.hypot(starts[:, 0] + 20 * seconds, starts[:, 1]) - 0.1 * seconds
    assert found.value(starts * metre) / metre == pytest.approx(misses.min(axis=0).clip(0) - 5, abs=0.02)


@pytest.mark.parametrize("kind", ["set", "tube"])
@pytest.mark.parametrize(("pace", "horizon"), [(20, 1), (20, 30), (1e5, 1000)])
def test_a_stiff_lag_settles_at_its_input(kind, pace, horizon):
    lag = System(lambda x, u, d, t: [pace * (d[0] - x[0])], 1, None, Box(-1, 1))
    assert hopf(lag, shapes.box([0.8], [2]), horizon, aim="avoid", kind=kind).contains([0])
    beyond = hopf(lag, shapes.box([1.1], [2]), horizon, aim="avoid", kind=kind)
    assert beyond.guarantee == "exact" and beyond.value([0]) == pytest.approx(0.1, abs=1e-3)
    if pace == 20:
        assert beyond.trajectory([0.0]).states[-1] == pytest.approx([1], abs=1e-3)


def test_an_oscillator_is_pumped_over_many_periods():
    swing = System(lambda x, u, d, t: [x[1], -100 * x[0] + u[0]], 2, Box(-1, 1))
    found = hopf(swing, shapes.ball([5], 0.1, dims=[0]), 96 * 2 * np.pi / 10, aim="reach", kind="set")
    assert found.guarantee == "exact" and found.value([0, 0]) == pytest.approx(4.9 - 96 * 4 / 100, abs=5e-3)


def test_an_early_arrival_is_as_precise_in_a_long_horizon():
    found = hopf(reach.systems.double_integrator(), shapes.ball([0], 0.1, dims=[0]), 1000, aim="avoid")
    assert found.guarantee == "unverified"  # the control keeps away
    thrown = System(lambda x, u, d, t: [x[1], -10 + d[0]], 2, None, Box(-2, 2))
    found = hopf(thrown, shapes.ball([3], 0.5, dims=[0]), 1000, aim="avoid")
    assert found.guarantee == "exact" and found.value([0, 4]) == pytest.approx(2.5 - 16 / 16, abs=5e-3)


@pytest.mark.parametrize("kind", ["set", "tube"])
def test_matrices_that_change_briefly_with_time(kind):
    def gust(t):
        return 30 * np.exp(-(((t + 13.3) / 0.04) ** 2))

    system = System(lambda x, u, d, t: [0.01 * t * x[0] + gust(t) * d[0]], 1, None, Box(-1, 1))
    found = hopf(system, shapes.ball([5], 1), 40, aim="avoid", kind=kind)
    path = integrate.solve_ivp(lambda t, x: 0.01 * t * x + gust(t), (-40, 0), [0.0], max_step=0.01).y[0]
    assert found.guarantee == "exact"
    assert found.value([0]) == pytest.approx(4 - (path.max() if kind == "tube" else path[-1]), abs=5e-3)


@pytest.mark.parametrize(
    ("dynamics", "why"),
    [
        (lambda x, u, d, t: [x[1], x[0] + u[0]], "grows"),
        (lambda x, u, d, t: [1e4 * x[1], u[0] - 1e4 * x[0]], "too fast"),
    ],
)
def test_what_cannot_be_resolved_is_not_called_exact(dynamics, why):
    found = hopf(System(dynamics, 2, Box(-1, 1)), shapes.ball([0, 0], 1), 30, aim="reach", kind="set")
    assert found.guarantee == "unverified" and why in found.why


@pytest.mark.parametrize("step", [np.sign, np.floor, lambda x: 1.0 if x > 0 else 0.0])
def test_a_step_is_not_taken_for_a_constant(step):
    with pytest.raises(reach.ReachError, match="not linear"):
        hopf(System(lambda x, u, d, t: [step(x[0]) + u[0]], 1, Box(-1, 1)), shapes.ball([0], 1), 1, aim="reach")
