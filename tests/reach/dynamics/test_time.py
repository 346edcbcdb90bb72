"""Time is never skipped."""

import numpy as np
import pytest
import sympy
from scipy import integrate, special

import reach
from reach import Box, Grid, System, shapes
from reach.dynamics.game import TIME
from reach.dynamics.intervals import Interval, enclosure

LINE = Grid([-8], [8], 161)
HAZARD = shapes.ball([0], 1)
WALKER = System(lambda x, u, d, t: [u[0]], 1, Box(-1, 1))
GUST = np.zeros((5, 401))
GUST[:, 134:137] = 10
WIND = reach.Field(Grid([-8, -40], [8, 0], GUST.shape), GUST)
DAILY = reach.Field(Grid([0], [10], 200, periodic=[0]), 12.0 * (np.arange(200) == 77))


def blown(speed):
    return System(lambda x, u, d, t: [speed(x, t) * d[0]], 1, None, Box(-1, 1))


@pytest.mark.parametrize(
    ("speed", "horizon", "distance"),
    [
        (lambda x, t: 0.3 * np.sin(2 * np.pi * t), 20, 12 / np.pi),
        (lambda x, t: 0.1 * np.sin(np.pi * t) ** 2, 80, 4),
        (lambda x, t: WIND(x[0], t), 40, 3),
        (lambda x, t: np.sqrt(WIND(x[0], 2 * t) ** 2), 20, 1.5),
        (lambda x, t: WIND(0 * x[0], -(t**2) / 10), 20, 3 * 10 / (2 * np.sqrt(265))),
        (lambda x, t: DAILY(t), 40, 2.4),
        (lambda x, t: 50 * np.exp(-(((t + 613.7) / 0.03) ** 2)), 1000, 1.5 * np.sqrt(np.pi)),
        (lambda x, t: 40 if -7.33 < t < -7.28 else 0, 100, 2),
        (lambda x, t: 10.0 * (t % 5 < 0.02), 50, 2),
        (lambda x, t: np.interp(t, [-31, -30.9, -30.8], [0, 30, 0]), 100, 3),
        (lambda x, t: 2 / (1 + (40 * (t + 3.3)) ** 2) * 10, 100, np.pi / 2),
    ],
)
@pytest.mark.parametrize("accuracy", ["very_high", "low"])
def test_brief_and_periodic_events_move_the_set_as_far_as_their_integral(speed, horizon, distance, accuracy):
    solution = reach.solve(blown(speed), LINE, HAZARD, horizon, aim="avoid", accuracy=accuracy)
    assert solution.volume() / 2 == pytest.approx(1 + distance, abs=0.03 if accuracy == "very_high" else 0.15)


def test_what_cannot_be_followed_is_refused_unless_a_step_is_given():
    system = blown(lambda x, t: 1e-9 * np.sin(1e7 * t))
    with pytest.raises(reach.ReachError, match="changes too often.*max_step"):
        reach.solve(system, LINE, HAZARD, 10, aim="avoid")
    assert reach.solve(system, LINE, HAZARD, 10, aim="avoid", max_step=1).steps == 10


@pytest.mark.parametrize(
    "term",
    [
        lambda t: np.sin(3 * t) * np.cos(t) ** 2 - np.tan(t / 2),
        lambda t: abs(t) ** 1.5 + np.sqrt(1 + t * t) / (t - 0.3) + 2**t,
        lambda t: np.arctan2(np.sin(t), t - 1) + np.arccos(np.cos(t)) + np.log(2 + np.tanh(t)),
        lambda t: np.where((t > 0) & ~(t >= 2) | (t < -3), t % 0.7, np.maximum(t, -1)) + np.sign(t),
        lambda t: np.interp(t, [-1, 0, 0.1, 2], [0, 4, -3, 1]) + DAILY(3 * t) + special.erf(t) + np.sinh(t),
    ],
)
def test_enclosures_hold_every_value_and_close_in_on_it(term):
    (branch,) = System(lambda x, u, d, t: [term(t)], 1).game.every_branch
    random = np.random.default_rng(0)
    starts, widths = random.uniform(-5, 5, 400), 10 ** random.uniform(-6, 1, 400)
    low, high = enclosure(sympy.sympify(branch.drift[0]), {TIME: Interval(starts, starts + widths)})
    values = term(starts + widths * np.linspace(0, 1, 50)[:, None])
    assert (values >= low - 1e-9).all() and (values <= high + 1e-9).all()
    assert np.median((high - low)[widths < 1e-4]) < 1e-3


def test_a_set_given_as_a_function_is_followed_when_it_is_quick():
    still = System(lambda x, u, d, t: [0], 1)
    swinging = lambda t: shapes.ball([5 * np.sin(2 * np.pi * t)], 0.5)  # noqa: E731
    assert reach.solve(still, LINE, swinging, 50, aim="avoid").volume() == pytest.approx(11, abs=0.1)


def test_sampled_times_may_fall_and_must_cover_the_clock():
    tau = np.linspace(0, 4, 41)
    wall = np.stack([shapes.ball([3], 0.5).on(LINE) + 2 * max(0.5 - each, 0) for each in tau])

    def passes(obstacles):
        return reach.solve(WALKER, LINE, HAZARD, 4, aim="reach", obstacles=obstacles).contains([4.5])

    assert not passes(reach.Sampled(-tau, wall))
    with pytest.raises(reach.ReachError, match="give -tau"):
        passes(reach.Sampled(tau, wall))
    with pytest.warns(reach.ClockWarning, match="hold=True") as caught:
        passes(reach.Sampled(-tau / 2, wall))
    assert caught[0].filename == __file__
    assert passes(reach.Sampled(tau, wall, hold=True))
    with pytest.raises(reach.ReachError, match="give -tau"):
        reach.solve(WALKER, LINE, HAZARD, 4, aim="reach", until=reach.Meets(reach.Sampled(tau, wall)))


def test_a_warm_start_continues_the_clock(tmp_path):
    gust = blown(lambda x, t: -t)
    first = reach.solve(gust, LINE, HAZARD, 1.5, aim="avoid", time_to_reach=True)
    more = reach.solve(gust, LINE, HAZARD, 1.5, aim="avoid", warm_start=first, keep=[-2], time_to_reach=True)
    assert more.volume() / 2 == pytest.approx(5.5, abs=0.01) and more.times.tolist() == [-2, -3]
    assert more.time_to_reach[[95, 130]] == pytest.approx([1, np.sqrt(8)], abs=0.01)
    motion = more.trajectory([5.3])
    assert motion.reached and motion.times[0] == -3

    first.save(tmp_path / "first.npz")
    for options in {"warm_start": reach.load(tmp_path / "first.npz")}, {"warm_start": first.values, "start": -1.5}:
        other = reach.solve(gust, LINE, HAZARD, 1.5, aim="avoid", **options)
        assert other.volume() == pytest.approx(more.volume(), abs=0.01)
        with pytest.raises(reach.ReachError, match="whole horizon"):
            other.trajectory([5.3])
    with pytest.raises(reach.ReachError, match="negative backward"):
        reach.solve(gust, LINE, HAZARD, 1, aim="avoid", warm_start=first.values, start=1.5)


def test_a_forward_tube_goes_on_from_its_last_set_and_not_from_all_of_them(tmp_path):
    tide = System(lambda x, u, d, t: [4 * np.cos(t)], 1)
    first = reach.solve(tide, LINE, HAZARD, np.pi / 2, aim="reach", direction="forward")
    more = reach.solve(tide, LINE, HAZARD, np.pi / 2, aim="reach", direction="forward", warm_start=first)
    furthest, _ = integrate.quad(lambda t: 4 * np.cos(t), 0, np.pi / 2)
    assert more.volume() == pytest.approx(2 + furthest, abs=0.05)
    first.save(tmp_path / "first.npz")
    with pytest.raises(reach.ReachError, match="whole horizon"):
        reach.solve(
            tide, LINE, HAZARD, 1, aim="reach", direction="forward", warm_start=reach.load(tmp_path / "first.npz")
        )
