"""Every kind of problem against a closed form or an independent solver."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import reach
from reach import Ball, Box, Finite, Grid, Product, System, shapes, solve, systems
from reach.kernel.schemes import SCHEMES

LINE, PLANE = Grid([-8], [8], 321), Grid([-5, -5], [5, 5], 101)
UNIT = shapes.ball([0], 1)
RADIUS = np.linalg.norm(PLANE.states, axis=-1)


def walker(lower, upper):
    return System(lambda x, u, d, t: u, 1, Box(lower, upper))


def ends(region):
    """Where the values on a line cross zero."""
    x, values = region.grid.axes[0], region.values
    before = np.flatnonzero((values[:-1] <= 0) != (values[1:] <= 0))
    return x[before] + region.grid.spacing[0] * values[before] / (values[before] - values[before + 1])


def assert_same_set(values, exact, tolerance):
    clear = np.abs(exact) > tolerance
    assert (exact[clear] < 0).any() and (exact[clear] > 0).any()
    np.testing.assert_array_equal(values[clear] <= 0, exact[clear] <= 0)


@pytest.mark.parametrize("accuracy", SCHEMES)
def test_a_point_outruns_a_weaker_disturbance(accuracy):
    solution = solve(systems.integrator(2, 2.0, 0.5), PLANE, shapes.ball([0, 0], 1), 2, aim="reach", accuracy=accuracy)
    assert_same_set(solution.values, RADIUS - (1 + 1.5 * 2), 0.3 if accuracy == "low" else 0.05)


def test_the_double_integrators_unsafe_tube():
    grid, a = Grid([-8, -3], [2, 4], 141), 1.5
    solution = solve(
        systems.double_integrator(a),
        grid,
        shapes.half_space([-1, 0]),
        50,
        aim="avoid",
        until=reach.Converged(),
        warn=False,
    )
    x, v = grid.coordinates
    assert solution.reason == "converged" and solution.horizon < 10
    np.testing.assert_allclose(solution.values, -(x + np.maximum(v, 0) ** 2 / (2 * a)), atol=0.02)


@pytest.mark.parametrize(
    ("aim", "kind", "direction", "expected"),
    [
        ("reach", "set", "backward", [-5, -2]),
        ("reach", "tube", "backward", [-5, 1]),
        ("avoid", "set", "backward", [-4, -3]),
        ("avoid", "tube", "backward", [-4, 1]),
        ("reach", "set", "forward", [2, 5]),
        ("reach", "tube", "forward", [-1, 5]),
        ("avoid", "set", "forward", [3, 4]),
        ("avoid", "tube", "forward", [-1, 4]),
    ],
)
def test_every_aim_kind_and_direction(aim, kind, direction, expected):
    solution = solve(walker(1.5, 2), LINE, UNIT, 2, aim=aim, kind=kind, direction=direction)
    np.testing.assert_allclose(ends(solution), expected, atol=0.01)
    assert solution.times[-1] == (2 if direction == "forward" else -2)


@pytest.mark.parametrize("direction", ["backward", "forward"])
def test_time_varying_dynamics_read_the_clock(direction):
    # Backward the rate is negative, so the set lies to the right in both directions.
    system = System(lambda x, u, d, t: [t], 1)
    np.testing.assert_allclose(
        ends(solve(system, LINE, UNIT, 2, aim="reach", kind="set", direction=direction)), [1, 3], atol=0.01
    )


def test_dynamics_that_start_at_rest_and_speed_up_stay_stable():
    system = System(lambda x, u, d, t: [6 * t**5], 1)
    solution = solve(system, LINE, UNIT, 1.3, aim="reach", kind="set", direction="forward")
    np.testing.assert_allclose(ends(solution), 1.3**6 + np.array([-1, 1]), atol=0.01)


def test_time_varying_tubes_count_the_whole_motion():
    system = System(lambda x, u, d, t: [3 * reach.cos(t)], 1)
    forward = solve(system, LINE, UNIT, np.pi, aim="reach", direction="forward")
    np.testing.assert_allclose(ends(forward), [-1, 4], atol=0.01)  # out by 3 and back, with no late start
    np.testing.assert_allclose(ends(solve(system, LINE, UNIT, np.pi, aim="reach")), [-1, 4], atol=0.01)


def test_a_moving_target_can_be_met_on_its_way():
    def target(t):
        return shapes.ball([-3 * t], 0.5)  # from 6 at the start to 0 at the end

    np.testing.assert_allclose(ends(solve(walker(-1, 1), LINE, target, 2, aim="reach")), [-2.5, 6.5], atol=0.02)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_gate_that_opens_late_holds_the_set_back(sampled):
    def gate(t):
        return shapes.box([2], [2.5]).offset(0 if t < 2 else -5).on(LINE)

    times = np.linspace(0, 4, 401)
    obstacles = reach.Sampled(times, [gate(t) for t in times]) if sampled else gate
    solution = solve(walker(-1, 1), LINE, UNIT, 4, aim="reach", kind="set", direction="forward", obstacles=obstacles)
    np.testing.assert_allclose(ends(solution), [-5, 4], atol=0.06)


def test_a_backward_solve_reads_obstacles_by_clock_time():
    def gate(t):
        return shapes.box([2], [2.5]).offset(0 if t > -3 else -5)

    # One must be through by -3, which leaves one second to get there.
    solution = solve(walker(-1, 1), LINE, UNIT, 4, aim="reach", obstacles=gate)
    np.testing.assert_allclose(ends(solution), [-5, 3], atol=0.06)


@pytest.mark.parametrize("nodes", [81, 161, 321])
def test_time_to_reach_round_an_obstacle_converges_to_the_travel_time(nodes):
    grid, source, radius, speed = Grid([-5, -5], [5, 5], nodes), np.array([-3.0, 0.0]), 1.5, 2
    options = {"aim": "reach", "obstacles": shapes.ball([0, 0], radius), "time_to_reach": True, "warn": False}
    times = solve(systems.integrator(2, speed), grid, shapes.ball(source, 0.5), 3.6, **options).time_to_reach
    for point in [3, 0], [2, 0.5], [3, -1], [1.7, 0]:
        far = np.hypot(*point)
        arc = np.pi - abs(np.arctan2(point[1], point[0])) - np.arccos(radius / 3) - np.arccos(radius / far)
        length = np.sqrt(9 - radius**2) + radius * arc + np.sqrt(far**2 - radius**2) - 0.5
        assert 0 <= grid.interpolate(times, point) * speed - length <= 2.5 * grid.spacing[0]
    assert grid.interpolate(times, [-3, 3]) == pytest.approx(1.25, rel=0.002)
    assert grid.interpolate(times, [[0, 0], source]).tolist() == [np.inf, 0]


def test_a_lopsided_box_and_an_off_centre_ball():
    lopsided = System(lambda x, u, d, t: u, 2, Box([-0.5, -1], [1.5, 0.25]))
    solution = solve(lopsided, PLANE, shapes.ball([0, 0], 1), 2, aim="reach", kind="set")
    assert_same_set(solution.values, shapes.box([-3, -0.5], [1, 2]).offset(1).on(PLANE), 0.05)
    shifted = System(lambda x, u, d, t: u, 2, Ball([0.5, -0.25], 1))
    solution = solve(shifted, PLANE, shapes.ball([0, 0], 1), 2, aim="reach", kind="set")
    assert_same_set(solution.values, shapes.ball([-1, 0.5], 3).on(PLANE), 0.05)


def test_a_product_adds_its_factors():
    system = System(lambda x, u, d, t: [u[0] + u[2], u[1]], 2, Product(Ball([0, 0], 0.5), Box(0, 1)))
    solution = solve(system, PLANE, shapes.ball([0, 0], 1), 2, aim="reach", kind="set")
    assert_same_set(solution.values, shapes.box([-2, 0], [0, 0]).offset(2).on(PLANE), 0.05)


def test_finite_inputs_need_not_be_affine():
    system = System(lambda x, u, d, t: [u[0] ** 2 + reach.sin(d[0])], 1, Finite([0, -1, 1.5]), Finite([0, np.pi / 6]))
    solution = solve(system, LINE, UNIT, 2, aim="reach", kind="set")
    np.testing.assert_allclose(ends(solution), [-1 - 2 * 2.25, 1 - 2 * 0.5], atol=0.01)
    np.testing.assert_allclose(solution.control([[-6], [0.5]]), [[1.5], [0]])
    np.testing.assert_allclose(solution.disturbance([[-6], [0.5]]), [[0], [np.pi / 6]])


def test_bounds_that_depend_on_the_state():
    system = System(lambda x, u, d, t: u, 1, Box(0, lambda x, t: [0.5 * abs(x[0])]))
    np.testing.assert_allclose(ends(solve(system, LINE, UNIT, 2, aim="reach")), [-np.e, 1], atol=0.01)
    system = System(lambda x, u, d, t: u, 1, Ball([0], lambda x, t: -t))
    np.testing.assert_allclose(ends(solve(system, LINE, UNIT, 2, aim="reach")), [-3, 3], atol=0.01)


def test_a_gridded_wind_that_changes_with_time_carries_the_set():
    weather = Grid([-6, -6, -2], [6, 6, 0], (25, 25, 5))
    x, y, t = weather.coordinates
    east, north = reach.Field(weather, np.sin(y / 2) + 0 * x + 0.3 * t), reach.Field(weather, np.cos(x / 2) + 0 * y * t)
    system = System(lambda x, u, d, t: [east(x[0], x[1], t), north(x[0], x[1], t)], 2)
    goal, grid = shapes.ball([1, 1], 1), Grid([-5, -5], [5, 5], 61)
    solution = solve(system, grid, goal, 2, aim="reach", kind="set")
    for start in [0, -2], [2.5, -1], [-1, 0], [1, 1]:
        end = solve_ivp(lambda t, x: system(x, t=t), (-2, 0), start, rtol=1e-6).y[:, -1]
        assert solution.value(start) == pytest.approx(goal(end), abs=0.02)


def test_running_cost_and_discount():
    # Drifting right at speed 1 and paying x per unit time, with the end worth its position.
    x, rate, horizon = LINE.axes[0], 0.4, 2
    solution = solve(
        walker(1, 1),
        LINE,
        x,
        horizon,
        aim="reach",
        kind="set",
        running_cost=lambda x, u, d, t: x[0],
        discount=rate,
        warn=False,
    )
    decay = np.exp(-rate * horizon)
    exact = decay * (x + horizon) + x * (1 - decay) / rate + (1 - decay * (1 + rate * horizon)) / rate**2
    np.testing.assert_allclose(solution.values, exact, atol=1e-3)


def test_a_cost_on_the_control_gives_the_linear_quadratic_value():
    system = System(lambda x, u, d, t: u, 1, Finite(np.linspace(-2, 2, 21)))
    grid = Grid([-3], [3], 121)
    x = grid.axes[0]
    solution = solve(system, grid, x**2, 1, aim="reach", kind="set", running_cost=lambda x, u, d, t: u[0] ** 2)
    np.testing.assert_allclose(solution.values, x**2 / 2, atol=0.02)
    assert solution.control([2.0]) == pytest.approx(-1.0)


def test_a_discounted_tube_converges_to_the_discounted_depth():
    solution = solve(
        walker(-1, 1), LINE, shapes.ball([0], 2), 40, aim="reach", discount=1.0, until=reach.Converged(1e-4), warn=False
    )
    # From |x| > 1 it pays to stop at 1, where waiting longer loses as much as it gains.
    assert solution.value([[0.5], [3]]) == pytest.approx([-1.5, -np.exp(-2)], abs=0.01)


def test_a_warm_start_goes_on_where_the_solve_ended():
    first = solve(walker(-1, 2), LINE, UNIT, 1, aim="reach")
    np.testing.assert_allclose(
        ends(solve(walker(-1, 2), LINE, UNIT, 1, aim="reach", warm_start=first)), [-5, 3], atol=0.01
    )


def test_stops_say_why_and_when():
    def stopped(until):
        solution = solve(walker(-2, 2), LINE, UNIT, 3, aim="reach", until=until, keep=[0, -0.25, -2.9])
        assert solution.times[-1] == -solution.horizon
        return solution.reason, pytest.approx(solution.horizon, abs=0.03)

    assert stopped(reach.Contains([4.01])) == ("contains", 1.5)
    assert stopped(reach.Contains([0])) == ("contains", 0)
    assert stopped([reach.Contains([6]), reach.Meets(shapes.box([-7], [-3]))]) == ("meets", 1)
    assert stopped(reach.Meets(lambda t: shapes.ball([7 + 3 * t], 1))) == ("meets", 1)
    assert stopped(reach.Contains([7.9])) == ("horizon", 3)


def test_kept_times_hold_the_sets_of_those_times():
    solution = solve(walker(-1, 1), LINE, UNIT, 3, aim="reach", keep=[-2, 0, -0.7])
    assert solution.times.tolist() == [0, -0.7, -2, -3]
    for t in 0, -0.7, -1.2, -3:
        np.testing.assert_allclose(ends(solution.at(t)), [t - 1, 1 - t], atol=0.01)
    everything = solve(walker(-1, 1), LINE, UNIT, 3, aim="reach", keep="all", accuracy="low")
    assert len(everything.times) == everything.steps + 1
    np.testing.assert_allclose(everything.value([[6]], -1.5), 3.5, atol=1e-3)
    assert len(solve(walker(-1, 1), LINE, UNIT, 3, aim="reach").times) == 1
    np.testing.assert_array_equal(solve(walker(-1, 1), LINE, UNIT, 0, aim="reach").values, UNIT.on(LINE))


class TestTrackingGame:
    grid, error = Grid([-24, -15], [24, 15], 161), shapes.ball([0], 0, dims=[0])

    def test_the_bound_is_just_above_the_closed_form(self):
        game = reach.tracking_game(systems.tracking_axis(3, 6), self.grid, self.error, tolerance=0.006, window=2)
        assert 6**2 / 3 <= game.bound <= 1.1 * 6**2 / 3
        assert game.value([10, 0]) == pytest.approx(10 + 6**2 / (2 * 3), abs=0.3)
        assert (game.control([10, 0]), game.disturbance([10, 0])) == (-3, 6)

    def test_stopping_early_is_refused(self):
        with pytest.raises(reach.ReachError, match="not converged"):
            reach.tracking_game(systems.tracking_axis(3, 6), self.grid, self.error, max_horizon=5)

    def test_a_bound_beyond_the_grid_is_refused(self):
        with pytest.raises(reach.ReachError, match="Enlarge the grid"):
            reach.tracking_game(systems.tracking_axis(1, 6), self.grid, self.error, accuracy="low")
