"""Sweeps, barriers, hybrid systems and error estimates, against closed forms."""

import numpy as np
import pytest
from scipy import optimize

import reach
from reach import Ball, Box, Grid, System, Transition, shapes
from reach.dynamics import tracing
from reach.kernel.stage import build_stage

LINE = Grid([-8], [8], 161)
GOAL = shapes.ball([0], 1)
TRACK = Grid([-8, -4], [2, 4], 101)
WALL = shapes.half_space([-1, 0])
CART = reach.systems.double_integrator(acceleration=2)


def walker(speed):
    return System(lambda x, u, d, t: [speed * u[0]], 1, Box(-1, 1))


def test_a_sweep_is_traced_and_compiled_once_and_gives_what_new_systems_do():
    def dynamics(x, u, d, t, p):
        return [u[0] + p.swell * np.sin(p.pace * t) + d[0]]

    system = System(dynamics, 1, lambda p: Box(-p.speed, p.speed), Box(-0.2, 0.2), {"speed": 1, "swell": 0, "pace": 1})
    values = {"speed": [1, 2, 0.2, 1.5], "swell": [0, 0.5, 0, 1], "pace": [1, 2, 3, 40]}
    reach.solve(system, LINE, GOAL, 2, aim="reach", kind="set")
    before = build_stage.cache_info().misses, tracing._template.cache_info().misses
    found = reach.solve_batch(system, LINE, GOAL, 2, aim="reach", kind="set", parameters=values, keep=[-1])
    assert (build_stage.cache_info().misses, tracing._template.cache_info().misses) == before
    for solution, speed, swell, pace in zip(found, *values.values(), strict=True):
        carried = swell * (np.cos(2 * pace) - 1) / pace
        assert solution.value([6.0]) == pytest.approx(5 + carried - 2 * (speed - 0.2), abs=0.01)
        assert solution.control([6.0]) == pytest.approx([-speed]) and solution.times.tolist() == [-1, -2]
    assert found[1].trajectory([4.0]).reached


def test_mistakes_with_parameters_say_the_remedy():
    system = System(lambda x, u, d, t, p: [u[0]], 1, lambda p: Box(-p.speed, p.speed), parameters={"speed": 1})
    for values, remedy in [
        ({"sped": [1]}, "no parameter 'sped'"),
        ({"speed": [np.nan]}, "finite"),
        ({"speed": 2}, "list of values"),
        ({"speed": [1, -1]}, "lower <= upper"),
    ]:
        with pytest.raises(reach.ReachError, match=remedy):
            reach.solve_batch(system, LINE, GOAL, 1, aim="reach", parameters=values)


@pytest.mark.parametrize("rate", [0, 0.5, 2])
def test_a_barrier_value_against_its_closed_form(rate):
    found = reach.barrier(CART, TRACK, WALL, 4, rate=rate, warn=False)
    starts = np.array([[-6, 3], [-3, 2], [-5, 1], [-2, -1], [-7, 3.5]])
    seconds = np.linspace(0, 4, 4001)[:, None]
    gaps = -(starts[:, 0] + starts[:, 1] * seconds - seconds**2)  # under full braking
    assert found.value(starts) == pytest.approx((np.exp(rate * seconds) * gaps).min(axis=0), abs=0.05)
    x, v = np.moveaxis(TRACK.states, -1, 0)
    room = -x - np.maximum(v, 0) ** 2 / 4
    assert (np.sign(found.values) == np.sign(room))[np.abs(room) > 0.1].all()


def test_the_smooth_filter_keeps_off_a_wall_without_chatter():
    barrier = reach.barrier(CART, TRACK, WALL.offset(0.2), 6, rate=1.0, warn=False)
    plain = reach.solve(CART, TRACK, WALL, 6, aim="avoid", warn=False)
    jumps = {}
    for guard in reach.SmoothFilter(barrier, rate=1.0, margin=0), reach.SafetyFilter(plain, margin=0.2):
        state, controls = np.array([-7.0, 0.0]), []
        for _ in range(600):
            controls.append(guard(state, [2.0]))
            state = CART.advance(state, controls[-1], [0], 0, 0.02)
            assert state[0] < 0
        assert controls[0] == [2.0] and state[0] > -0.5
        jumps[type(guard)] = np.abs(np.diff(controls, axis=0)).sum()
    assert jumps[reach.SmoothFilter] < 15 < 100 < jumps[reach.SafetyFilter]


def test_the_smooth_filter_solves_the_quadratic_program():
    system = System(
        lambda x, u, d, t: [u[0] + 0.5 * u[2] + d[0], u[1] - 0.3 * x[0]],
        2,
        reach.Product(Ball([0.1, 0], 1), Box(-1, 0.5)),
        Box(-0.3, 0.3),
    )
    solution = reach.solve(system, Grid([-4, -4], [4, 4], 41), shapes.ball([0, 0], 1), 1, aim="avoid")
    random = np.random.default_rng(0)
    angles = random.uniform(0, 7, 30)
    states = random.uniform(1.3, 2.5, (30, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    wanted = np.column_stack([-states / 2, random.uniform(-1, 0.5, 30)])
    found = reach.SmoothFilter(solution, rate=0.7, margin=0.1)(states, wanted)
    for state, wish, control in zip(states, wanted, found, strict=True):

        def slack(u, state=state):
            worst = min(solution.gradient(state) @ system(state, u, [d]) for d in (-0.3, 0.3))
            return [worst + 0.7 * (solution.value(state) - 0.1), 1 - np.hypot(u[0] - 0.1, u[1]), u[2] + 1, 0.5 - u[2]]

        best = optimize.minimize(
            lambda u, wish=wish: np.square(u - wish).sum(), wish, constraints={"type": "ineq", "fun": slack}, tol=1e-12
        )
        assert control == pytest.approx(best.x, abs=1e-4)
    assert np.abs(found - wanted).max() > 0.5
    allowing = reach.SmoothFilter(solution, rate=0.7, margin=0.1, off_grid="allow")
    assert allowing([9, 9], [0.5, 0, 0]).tolist() == [0.5, 0, 0]
    with pytest.raises(reach.OffGridError):
        reach.SmoothFilter(solution, rate=0.7, margin=0.1)([9, 9], [0, 0, 0])


def test_the_smooth_filter_follows_a_value_that_changes_with_time():
    coming = lambda t: shapes.half_space([-1], [-0.5 * t])  # noqa: E731
    solution = reach.solve(walker(1), LINE, coming, 2, aim="avoid", keep="all", warn=False)
    # The wall comes at 0.5, and at t = -1 it is 0.4 away.
    assert reach.SmoothFilter(solution, rate=1, margin=0)([0.1], [1.0], t=-1) == pytest.approx([-0.1], abs=0.01)
    finite = reach.solve(System(lambda x, u, d, t: [u[0]], 1, reach.Finite([-1, 1])), LINE, GOAL, 1, aim="avoid")
    with pytest.raises(reach.ReachError, match="SafetyFilter"):
        reach.SmoothFilter(finite, rate=1, margin=0)


def test_a_bouncing_ball_against_its_closed_form():
    falling = System(lambda x, u, d, t: [x[1], -10], 2)
    bounce = Transition("air", "air", shapes.box([-1, -20], [0, 0]), lambda x: [0, -0.8 * x[1]])
    grid = Grid([-0.3, -12], [6, 12], (127, 161))
    # The value of a set is the target's function where the motion ends: here, the height.
    heights = reach.solve_hybrid(
        reach.Hybrid({"air": falling}, [bounce]), grid, grid.states[..., 0], 1.4, aim="reach", kind="set", warn=False
    )
    for drop in 2.0, 3.5, 5.0:
        since = 1.4 - np.sqrt(drop / 5)
        assert heights["air"].value([drop, 0]) == pytest.approx(
            0.8 * np.sqrt(20 * drop) * since - 5 * since**2, abs=0.1
        )


@pytest.mark.parametrize(
    ("by", "aim", "speeds", "expected"),
    [
        ("control", "reach", (1, 3), 5),
        ("control", "reach", (1, 0.5), 3),
        ("disturbance", "reach", (1, 3), 3),
        ("disturbance", "reach", (2, 1), 4),
        ("forced", "reach", (1, 3), 5),
        ("disturbance", "avoid", (1, 3), 5),
    ],
)
def test_a_gear_change_against_its_closed_form(by, aim, speeds, expected):
    # All start to the right and roll left, and the second gear is allowed within 4 of the origin.
    modes = {
        name: System(lambda x, u, d, t, speed=speed: [-speed], 1) for name, speed in zip("ab", speeds, strict=True)
    }
    hybrid = reach.Hybrid(modes, [Transition("a", "b", shapes.ball([0], 4), by=by)])
    horizon = 3 if speeds == (2, 1) else 2
    found = reach.solve_hybrid(hybrid, Grid([-3], [9], 481), GOAL, horizon, aim=aim, keep=[-1])
    assert found["a"].contains([[expected - 0.1], [expected + 0.1]]).tolist() == [True, False]
    assert found["b"].value([8.0], -1) == pytest.approx(7 - speeds[1], abs=0.01)


def test_a_target_in_one_mode_and_an_obstacle_in_another():
    hybrid = reach.Hybrid({"walk": walker(1), "ride": walker(4)}, [Transition("ride", "walk", by="control")])
    closed = {"ride": shapes.ball([0], 2)}
    found = reach.solve_hybrid(hybrid, LINE, {"walk": GOAL}, 2, aim="reach", obstacles=closed)
    assert found["ride"].contains([[1.5], [2.5], [5.6], [6.3]]).tolist() == [False, True, True, False]
    assert found["ride"].control([5.0]) == [-1]
    with pytest.raises(reach.ReachError, match="jumps"):
        found["ride"].trajectory([5.0])


@pytest.mark.parametrize(
    ("transition", "remedy"),
    [
        (lambda: Transition("a", "a"), "Give it a guard"),
        (lambda: Transition("a", "c", GOAL), "unknown mode"),
        (lambda: Transition("a", "a", shapes.ball([20], 1)), "holds no node"),
        (lambda: Transition("a", "a", GOAL, lambda x: x + 8), "off the grid"),
        (lambda: Transition("a", "a", GOAL, lambda x: [0, 0]), "Return 1 coordinates"),
    ],
)
def test_mistakes_in_a_hybrid_system_say_the_remedy(transition, remedy):
    with pytest.raises(reach.ReachError, match=remedy):
        reach.solve_hybrid(reach.Hybrid({"a": walker(1)}, [transition()]), LINE, GOAL, 1, aim="reach")


@pytest.mark.parametrize("accuracy", ["low", "very_high"])
@pytest.mark.parametrize("as_array", [False, True])
def test_the_error_estimate_brackets_a_known_set(accuracy, as_array):
    grid = Grid([-8, -4], [2, 4], (40, 41))
    target = WALL.on(grid) if as_array else WALL
    found = reach.estimate_error(CART, grid, target, 3, aim="avoid", accuracy=accuracy, warn=False)
    x, v = np.moveaxis(grid.states, -1, 0)
    room = -x - np.maximum(v, 0) ** 2 / 4
    assert (room[found.inner.values <= 0] <= 1e-6).all() and (room[found.outer.values > 0] > -1e-6).all()
    assert found.undecided(grid.states).mean() < (0.1 if accuracy == "low" else 0.02)
    if accuracy == "low":  # and the solution alone is wrong somewhere
        assert ((found.solution.values <= 0) != (room <= 0))[np.abs(room) > 1e-3].any()
    assert found.guarantee == "estimate" and "not a bound" in repr(found)
