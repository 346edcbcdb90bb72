"""Asking a solution: values, inputs, trajectories, the safety filter, slices and volumes."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import reach
from reach import Ball, Box, Finite, Grid, GridSet, Product, System, shapes, solve, systems

CYLINDER = Grid([-2, 0], [3, 2 * np.pi], (11, 64), periodic=[1])
WAVE = CYLINDER.coordinates[0] + np.sin(CYLINDER.coordinates[1])


@pytest.fixture(scope="module")
def car():
    def dynamics(x, u, d, t):
        return [5 * reach.cos(x[2]) + d[0], 5 * reach.sin(x[2]) + d[1], u[0]]

    system = System(dynamics, ndim=3, control=Box([-1], [1]), disturbance=Ball([0, 0], 0.5))
    grid = Grid([-10, -10, -np.pi], [10, 10, np.pi], shape=(81, 81, 48), periodic=[2])
    return solve(system, grid, shapes.ball([0, 0], 1.0, dims=[0, 1]), horizon=1.5, aim="reach")


@pytest.fixture(scope="module")
def wall():
    grid = Grid([-8, -4], [2, 4], 101)
    options = {"aim": "avoid", "until": reach.Converged(), "warn": False}
    return solve(systems.double_integrator(2, 0.5), grid, shapes.half_space([-1, 0]), 50, **options)


@given(st.floats(-2, 3) | st.sampled_from([-2.0, 3.0]), st.floats(-20, 20) | st.sampled_from([2 * np.pi, -1e-18]))
def test_lookups_are_right_on_edges_and_across_the_seam(x, angle):
    assert CYLINDER.interpolate(WAVE, [x, angle]) == pytest.approx(x + np.sin(angle), abs=2e-3)
    assert CYLINDER.gradient(WAVE, [x, angle]) == pytest.approx([1, np.cos(angle)], abs=4e-3)


def test_off_the_grid_is_never_silently_safe(car):
    states = [[-5, 0, 0], [10.01, 0, 0]]
    for lookup in car.value, car.contains, car.gradient, car.control, car.disturbance:
        with pytest.raises(reach.OffGridError, match="fill="):
            lookup(states)
    assert car.value(states, fill=-7)[1] == -7
    assert car.contains(states, fill=False).tolist() == [True, False]
    assert car.contains(states, fill=True).tolist() == [True, True]
    assert np.isnan(car.control(states, fill=np.nan)).tolist() == [[False], [True]]
    with pytest.raises(reach.ReachError, match="NaN"):
        car.value([np.nan, 0, 0], fill=1)
    with pytest.raises(reach.ReachError, match="keep="):
        car.value([0, 0, 0], -0.5)


def test_batched_lookups_equal_single_ones(car):
    states = np.random.default_rng(0).uniform(-9, 9, (2, 3, 3))
    for lookup in car.value, car.gradient, car.control, car.disturbance:
        np.testing.assert_allclose(lookup(states), [[lookup(state) for state in row] for row in states])


@given(st.integers(0, 10_000), st.booleans())
def test_optimal_inputs_form_a_saddle_point(seed, maximise):
    random = np.random.default_rng(seed)
    x, p = random.normal(size=(2, 2))
    u, d = MIXED.optimal_inputs(x, p, maximise=maximise, t=0.3)
    best, sign = p @ MIXED(x, u, d, 0.3), 1 if maximise else -1
    assert MIXED.hamiltonian(x, p, maximise=maximise, t=0.3) == pytest.approx(best)
    assert np.hypot(u[0] - 1, u[1]) <= 2 + 1e-9 and u[2] in (-1, 0.5, 2) and -0.2 - 1e-9 <= d[0] <= 0.7 + 1e-9
    for angle in random.uniform(0, 2 * np.pi, 20):
        other = [1 + 2 * np.cos(angle), 2 * np.sin(angle), random.choice([-1, 0.5, 2])]
        assert sign * (p @ MIXED(x, other, d, 0.3) - best) <= 1e-9
        assert sign * (p @ MIXED(x, u, [random.uniform(-0.2, 0.7)], 0.3) - best) >= -1e-9


MIXED = System(
    lambda x, u, d, t: np.array([[1, x[0]], [t, 2]]) @ u[:2] + [u[2] ** 2, reach.where(x[1] > 0, d[0], -2 * d[0])],
    2,
    Product(Ball([1, 0], 2), Finite([-1, 0.5, 2])),
    Box(-0.2, 0.7),
)


def test_a_trajectory_reaches_the_goal_in_the_worst_wind(car):
    straight = car.trajectory([-6, 0, 0])
    assert straight.reached and np.ptp(straight.times) == pytest.approx(5 / 4.5, abs=0.02)
    assert np.ptp(car.trajectory([-6, 0, 0], disturbance=[0, 0]).times) == pytest.approx(1, abs=0.02)
    turning = car.trajectory([-6, 2, 0.1])
    assert car.contains([-6, 2, 0.1]) and turning.reached and np.hypot(*turning.states[-1, :2]) <= 1.02
    assert len(turning.controls) == len(turning.states) - 1 and np.abs(turning.controls).max() == 1
    assert not car.trajectory([0, -4, 0]).reached


def test_a_trajectory_waits_for_a_gate():
    def gate(t):
        return shapes.box([2], [2.5]).offset(0 if t < -2.5 else -5)

    system = System(lambda x, u, d, t: u, 1, Box(-1, 1))
    motion = solve(system, Grid([-8], [8], 321), shapes.ball([0], 1), 4, aim="reach", obstacles=gate).trajectory([3.2])
    assert motion.reached and motion.states[motion.times < -2.5].min() > 2.5


@pytest.mark.parametrize("push", [lambda t: 0, lambda t: 0.3 * t])
def test_a_forward_trajectory_leads_from_the_target_to_the_state(push):
    system = System(lambda x, u, d, t: [u[0] + push(t), u[1]], 2, Ball([0, 0], 1))
    solution = solve(system, Grid([-5, -5], [5, 5], 61), shapes.ball([0, 0], 1), 2, aim="reach", direction="forward")
    motion = solution.trajectory([2, 1.5])
    assert motion.reached and np.hypot(*motion.states[0]) <= 1.02 and (np.diff(motion.times) > 0).all()
    assert motion.states[-1].tolist() == [2, 1.5]


def test_an_avoiding_trajectory_escapes_exactly_when_the_set_says_so(wall):
    # Braking from 3 at a net 1.5 takes a distance of 3.
    assert not wall.trajectory([-3.3, 3]).reached
    assert wall.trajectory([-2.7, 3]).reached


def test_the_filter_lets_a_reckless_driver_up_to_the_wall_and_no_further(wall):
    def drive(control):
        state, furthest = np.array([-6.0, 0.0]), -np.inf
        for _ in range(400):
            state = state + 0.02 * wall.system(state, control(state), [0.5])
            furthest = max(furthest, state[0])
        return furthest

    guard = reach.SafetyFilter(wall, margin=0.3)
    assert -0.4 < drive(lambda state: guard(state, [2.0])) < 0 < drive(lambda state: [2.0])
    assert guard([[-6, 0], [-1, 2]], [0.7]).tolist() == [[0.7], [-2]]
    with pytest.raises(reach.OffGridError):
        guard([-20, 0], [1.0])
    assert reach.SafetyFilter(wall, 0.3, off_grid="allow")([-20, 0], [1.0]) == 1


def test_slices_projections_and_volumes_of_a_ball():
    grid = Grid([-2, -2, -1], [2, 3, 3], (41, 47, 43))
    ball = GridSet(grid, shapes.ball([0, 0.5, 1], 1.5).on(grid))
    assert ball.volume() == pytest.approx(4 / 3 * np.pi * 1.5**3, rel=0.005)
    assert ball.slice({1: 1.4}).volume() == pytest.approx(np.pi * 1.2**2, rel=0.005)
    assert ball.slice({0: 0.9, 2: 1}).volume() == pytest.approx(2.4, rel=0.005)
    assert ball.project([2, 0]).value([2.5, 0]) == pytest.approx(0, abs=0.01)
    assert ball.project([0, 1], how="all").volume() == 0
    assert GridSet(CYLINDER, shapes.half_space([1, 0], 0.3).on(CYLINDER)).volume() == pytest.approx(2.3 * 2 * np.pi)


@given(st.tuples(st.floats(-4, 4), st.floats(-4, 4)))
def test_shapes_agree_with_shapely(point):
    frame = shapely.box(-2, -1, 2, 3).difference(shapely.box(-1, 0, 1, 2))
    ours = shapes.box([-2, -1], [2, 3]) - shapes.box([-1, 0], [1, 2])
    distance = frame.boundary.distance(shapely.Point(point)) * (-1 if frame.contains(shapely.Point(point)) else 1)
    assert shapes.polygon(frame)(point) == pytest.approx(distance)
    assert ours.offset(0.4)(point) == pytest.approx(distance - 0.4)
    disc = shapes.ball([3, 0], 1)
    assert (ours | disc)(point) == pytest.approx(min(distance, np.hypot(point[0] - 3, point[1]) - 1))
    assert (~(ours & shapes.half_space([0, 2], 2)))(point) == pytest.approx(-max(distance, point[1] - 1))


def test_shapes_wrap_round_a_periodic_axis():
    for shape in shapes.ball([0], 0.5, dims=[1]), shapes.box([-np.inf, -0.5], [np.inf, 0.5]):
        assert GridSet(CYLINDER, shape.on(CYLINDER)).volume() == pytest.approx(5 * 1.0, rel=0.01)


@pytest.mark.parametrize(
    ("system", "state", "control", "disturbance", "rates"),
    [
        (systems.dubins((0.5, 2), wind=1), [0, 0, np.pi / 2], [0.3, 2], [0.1, 0, 0.2], [0.1, 2, 0.5]),
        (systems.plane4d(), [0, 0, np.pi, 3], [0.2, -1], [0, 0.5], [-3, 0.5, 0.2, -1]),
        (systems.air3d(), [2, 3, np.pi], [1], [-1], [-7, -2, -2]),
        (systems.pendulum(mass=2, length=0.5, damping=0.1), [np.pi / 2, 10], [2], [0], [10, 19.62 + 2]),
        (systems.planar_quadrotor(wind=1), [0, 1, 0, 2], [3, -3], [0.5, 0], [1.5, 3, 2, -3]),
        (systems.relative_planar_quadrotor(), [0, 1, 0, 2], [3, -3], [1, 1], [1, 2, 2, -4]),
    ],
)
def test_the_catalogue(system, state, control, disturbance, rates):
    np.testing.assert_allclose(system(state, control, disturbance), rates, atol=1e-12)


def test_a_field_gives_the_same_on_a_mesh_as_point_by_point():
    grid = Grid([0, 0, -1], [1, 2 * np.pi, 1], (5, 8, 4), periodic=[1])
    field = reach.Field(grid, np.random.default_rng(0).normal(size=grid.shape))
    a, b = np.linspace(0, 1, 7), np.linspace(-7, 7, 9)
    for mesh in (a[:, None], b, 0.3), (a, b[:, None, None], a[:3, None]), (grid.axes[0], 2 * np.pi - 1e-17, -1):
        np.testing.assert_allclose(
            field(*mesh), grid.interpolate(field.values, np.stack(np.broadcast_arrays(*mesh), -1))
        )
    with pytest.raises(reach.OffGridError):
        field(a + 0.1, 0, 0)
