"""FaSTrack, safe learning and neural approximation."""

import numpy as np
import pytest

import reach
from reach import ReachError, shapes, systems
from reach.scaling import RRT, FaSTrack, SafeLearning, navigate, quadrotor, train
from reach.scaling.rrt import is_clear

# A cart in the plane behind a planner: (error, velocity) along x and y. The disturbance is the planner's velocity.
BEHIND = reach.System(
    lambda x, u, d, t: [x[1] - d[0], u[0], x[3] - d[1], u[1]],
    4,
    reach.Box([-3, -3], [3, 3]),
    reach.Box([-1, -1], [1, 1]),
)
BOXES = np.array([[[2, -4], [3, 1.5]], [[6, -1.5], [7, 4]]], float)


@pytest.fixture(scope="module")
def tracker():
    return FaSTrack(BEHIND, reach.Grid([-0.8, -2.5] * 2, [0.8, 2.5] * 2, 61), [0, 2], margin=2)


def journey(tracker, planner, **options):
    cart = systems.planar_quadrotor(3.0)
    options = {"speed": 1.0, "sensing": 1.2, "wind": lambda worst: 0 * worst} | options

    def relative(state, place):
        return state - [place[0], 0, place[1], 0]

    return navigate(tracker, cart, relative, options.pop("state", [0] * 4), [0, 0], [9, 0], BOXES, planner, **options)


def test_the_bound_is_the_closed_form_and_alike_axes_share_one_solve(tracker):
    assert 1 / 3 <= tracker.least[0] < 1 / 3 + 3 * tracker.grid.spacing[0] and tracker.games[0] is tracker.games[1]


def test_a_course_is_flown_round_boxes_that_are_sensed_on_the_way(tracker):
    flown = journey(tracker, RRT([-1, -4], [10, 4]))
    assert flown.arrived and flown.within_bounds and flown.plans >= 3 and 0 < flown.seen[0] < flown.seen[1] < np.inf
    assert all(is_clear(a, b, BOXES) for a, b in zip(flown.states[:-1, ::2], flown.states[1:, ::2], strict=True))


def test_its_checks_fire(tracker):
    reckless = journey(tracker, lambda start, goal, boxes: np.array([start, goal]))
    assert not reckless.arrived and reckless.states[:, 0].max() < 2
    assert not journey(tracker, RRT([-1, -4], [10, 4]), wind=lambda worst: -2 * worst, max_time=8).within_bounds
    with pytest.raises(ReachError, match="beyond the bounds"):
        FaSTrack(BEHIND, tracker.grid, [0, 2], margin=0, step=0.3)
    with pytest.raises(ReachError, match="too late"):
        journey(tracker, None, sensing=0.5)
    with pytest.raises(ReachError, match="starts outside"):
        journey(tracker, None, state=[0.3, 2, 0, 0])


def test_the_quadrotor_s_lags_are_its_published_dynamics():
    random, tilt = np.random.default_rng(0), np.radians(10)
    state, command, step = random.uniform(-0.1, 0.1, 10), [0.1, -0.05, 9], 1e-6
    after = systems.quadrotor10d().advance(state, command, [0] * 3, 0, step)
    before, after = (quadrotor.relative_state(each, np.ones(3), tilt) for each in (state, after))
    assert (after - before)[:4] / step == pytest.approx(quadrotor.axis_rates(before[:4], 0.1, tilt), rel=1e-3)


@pytest.fixture
def learner():
    lift = reach.System(lambda x, u, d, t: [x[1], u[0]], 2, reach.Box([-4], [4]))
    grid, outside = reach.Grid([-0.5, -4], [3.5, 4], 41), ~shapes.box([0], [3], dims=[0])
    return SafeLearning(lift, grid, outside, rates=[1], prior=3, lengths=[1, np.inf], noise=0.1, margin=0.2)


def feed(learner, heights, term):
    for height in heights:
        learner.observe([height, 0], [0], [height, term * 0.01], 0.01)


def test_data_widen_the_safe_set_to_the_closed_form(learner):
    assert learner.value([2, -1.5]) == pytest.approx(2 - 1.5**2 / 2, abs=0.1)
    feed(learner, np.linspace(-0.4, 3.4, 60), -1.0)
    learner.update()
    low, high = learner.bounds([1, 0])
    assert -1.3 < low < -1 < high < -0.7 and learner.value([1, -1.5]) == pytest.approx(1 - 1.5**2 / 5.6, abs=0.08)


def test_the_filter_steps_in_at_the_boundary_and_when_confidence_falls(learner):
    feed(learner, np.linspace(-0.4, 3.4, 60), 0.0)
    learner.update()
    assert learner([1, 0], [-2]) == -2 and learner([0.3, -1], [-2]) == 4 and learner.objection([9, 0]) == "boundary"
    feed(learner, [1] * 3, 0.0)
    assert not learner.objection([1, 0])
    feed(learner, [1] * 3, -2.0)
    assert learner.objection([1, -0.2]) == "confidence" and learner([1, -0.2], [-2]) == 4


def test_a_network_learns_a_small_game_and_an_untrained_one_is_found_out():
    pytest.importorskip("jax", reason="it comes with the extra neural")
    system, grid, target = systems.double_integrator(), reach.Grid([-3, -3], [3, 3], 61), shapes.ball([0], 1, dims=[0])
    truth = reach.solve(system, grid, target, 1.0, aim="avoid", warn=False)
    options = {"aim": "avoid", "reference": truth, "width": 32, "batch": 512}
    good, bad = (train(system, grid, target, 1.0, steps=steps, **options) for steps in (900, 2))
    assert good.guarantee == "unverified" and good.report.signs_agree > 0.97 > bad.report.signs_agree
    assert good.report.contradicted < 0.03 * good.report.claimed < bad.report.contradicted
    assert good.report.residual < bad.report.residual / 4 and good.control([2, -1]) == [1]
