"""Each method against the full grid, on a problem small enough for one."""

import numpy as np
import pytest
from scipy import ndimage

import reach
from reach import ReachError, shapes, systems
from reach.scaling import decompose, decouple, hopf, project, riccati, schur, subsystems

PLANE = reach.Grid([-3, -3, -np.pi], [3, 3, np.pi], (41, 41, 32), periodic=[2])
CARTS = reach.Grid([-3, -2.5, -3, -2.5], [3, 2.5, 3, 2.5], (25, 17, 25, 17))
SQUARE = shapes.box([-0.8, -0.8], [0.8, 0.8], dims=[0, 1])
PAD = shapes.box([-0.9, -0.9], [0.9, 0.9], dims=[0, 2])


def carts(control=None, disturbance=None):
    def dynamics(x, u, d, t):
        return [x[1] + (d[0] if len(d) else 0), u[0], x[3] + (d[1] if len(d) else 0), u[1]]

    return reach.System(dynamics, 4, control or reach.Box([-1, -1], [1, 1]), disturbance)


def full(found):
    question = found.question
    return reach.solve(
        question.system, found.grid, question.target, question.horizon, aim=question.aim, kind=question.kind, warn=False
    )


def excess(found, truth=None):
    """How many nodes each set has that lie over a cell outside the other, away from the grid's edge."""
    grid = found.grid or truth.grid
    ours, theirs = found.contains(grid.states), (truth or full(found)).values <= 0
    modes = ["wrap" if axis in grid.periodic else "nearest" for axis in range(grid.ndim)]
    inner = tuple(slice(None) if axis in grid.periodic else slice(2, -2) for axis in range(grid.ndim))
    assert 0.002 < theirs.mean() < 0.998 and 0.002 < ours.mean() < 0.998
    return [
        int((a & ~ndimage.maximum_filter(b, 3, mode=modes))[inner].sum()) for a, b in ((ours, theirs), (theirs, ours))
    ]


def assert_as_stated(found, guarantee, truth=None):
    too_much, too_little = excess(found, truth)
    assert found.guarantee.startswith(guarantee)
    assert (guarantee == "over" or not too_much) and (guarantee == "under" or not too_little), (too_much, too_little)


def test_subsystems_are_found():
    assert subsystems(systems.quadrotor6d()) == [(0, 1, 4, 5), (2, 3, 4, 5)]
    assert subsystems(systems.quadrotor10d()) == [(0, 1, 2, 3), (4, 5, 6, 7), (8, 9)]
    assert subsystems(systems.air3d()) == [(0, 1, 2)]


WIND, GUSTS = reach.Ball([0, 0], 0.4), reach.Box([-0.3, -0.3], [0.3, 0.3])


@pytest.mark.parametrize(
    ("system", "grid", "target", "aim", "kind", "guarantee"),
    [
        (systems.dubins(), PLANE, SQUARE, "avoid", "set", "exact"),
        (systems.dubins(), PLANE, SQUARE, "avoid", "tube", "over"),
        (systems.dubins(), PLANE, ~shapes.box([-2, -2], [2, 2], dims=[0, 1]), "reach", "tube", "exact"),
        (carts(), CARTS, PAD, "reach", "set", "exact"),
        (carts(), CARTS, PAD, "reach", "tube", "exact"),
        (carts(disturbance=WIND), CARTS, PAD, "reach", "set", "exact"),
        (carts(disturbance=GUSTS), CARTS, PAD, "reach", "tube", "under"),
        (carts(disturbance=WIND), CARTS, PAD, "avoid", "set", "over"),
        (carts(disturbance=WIND), CARTS, ~PAD.pieces[0] | ~PAD.pieces[1], "avoid", "tube", "exact"),
        (carts(reach.Product(*[reach.Finite([-1, 1])] * 2)), CARTS, PAD, "reach", "set", "exact"),
    ],
)
def test_decomposition_is_as_it_says(system, grid, target, aim, kind, guarantee):
    assert_as_stated(decompose(system, grid, target, 0.8, aim=aim, kind=kind), guarantee)


@pytest.mark.parametrize(
    ("system", "grid", "target", "aim", "words"),
    [
        (systems.dubins(), PLANE, SQUARE, "reach", "share a control.*too large"),
        (systems.dubins(), PLANE, ~SQUARE, "avoid", "share a control.*too small"),
        (carts(reach.Ball([0, 0], 1)), CARTS, PAD, "reach", "share a control"),
        (carts(reach.Finite([[1, 0], [0, 1], [-1, -1]])), CARTS, PAD, "reach", "share a control"),
        (carts(), CARTS, shapes.ball([0, 0], 1, dims=[0, 2]), "reach", "neither an intersection nor a union"),
        (systems.air3d(), PLANE, SQUARE, "avoid", "nothing is self-contained"),
    ],
)
def test_what_would_be_unsound_is_refused(system, grid, target, aim, words):
    with pytest.raises(ReachError, match=words):
        decompose(system, grid, target, 1, aim=aim)


def test_a_decomposed_set_steers_and_has_the_lookups_of_a_solution():
    found = decompose(carts(), CARTS, PAD, 1.5, aim="reach")
    start = [1.7, 0, -1.6, 0]
    assert found.contains(start) and not found.contains(start, t=-0.5) and found.control(start).tolist() == [-1, 1]
    assert found.trajectory(start).reached and not found.trajectory([2.9, 1, 0, 0]).reached
    assert found.slice({1: 0, 3: 0}).value([1.7, -1.6]) == pytest.approx(found.value(start), abs=0.1)
    assert found.value([[9, 0, 0, 0]], fill=7) == [7] and found.gradient([2.5, 0, 0, 0])[0] == pytest.approx(
        1, abs=0.05
    )
    assert reach.SafetyFilter(found, 0.1)([2.5, 0, 0, 0], [0, 0])[0] == -1
    with pytest.raises(reach.OffGridError):
        found.value([9, 0, 0, 0])


CAR = reach.Grid([-4, -4, -0.6, 1], [4, 4, 2.2, 2.5], (23, 23, 13, 9))
CAR_PARTS = [(0, 2), (1, 3)]


@pytest.mark.parametrize(
    ("aim", "kind", "target"),
    [
        ("reach", "tube", shapes.box([-1.5, -1.5], [1.5, 1.5], dims=[0, 1])),
        ("reach", "set", shapes.box([-1.5, -1.5], [1.5, 1.5], dims=[0, 1])),
        ("reach", "tube", ~shapes.box([-3, -3], [3, 3], dims=[0, 1])),
        ("avoid", "tube", shapes.ball([0, 0], 1.2, dims=[0, 1])),
        ("avoid", "set", SQUARE),
    ],
)
def test_decoupling_errs_on_the_safe_side_and_splitting_tightens_it(aim, kind, target):
    rough, fine = (
        decouple(systems.plane4d(), CAR, target, 0.8, aim=aim, kind=kind, parts=CAR_PARTS, splits=splits)
        for splits in (None, {2: 2})
    )
    truth = full(rough)
    for found in rough, fine:
        assert_as_stated(found, "under" if aim == "reach" else "over", truth)
    if aim == "reach" and target.joined == "intersection":
        assert fine.contains(CAR.states).sum() > rough.contains(CAR.states).sum()


def test_decoupling_refuses_a_shared_control_and_a_coupled_input():
    with pytest.raises(ReachError, match="share a control"):
        decouple(systems.dubins(), PLANE, SQUARE, 1, aim="avoid", parts=[(0, 2), (1, 2)])
    scaled = reach.System(lambda x, u, d, t: [x[1] * u[0], u[1]], 2, reach.Box([-1, -1], [1, 1]))
    with pytest.raises(ReachError, match="multiplies an input"):
        decouple(scaled, reach.Grid([-2, -2], [2, 2], 11), SQUARE, 1, aim="avoid", parts=[[0], [1]])


@pytest.mark.parametrize(
    ("system", "grid", "target", "aim", "kind"),
    [
        (
            reach.System(lambda x, u, d, t: [x[1] - 0.5 * x[2], -x[0], 0.5 * x[0]], 3),
            reach.Grid([-3] * 3, [3] * 3, 37),
            shapes.ball([1.3, 0, 0], 0.8),
            "reach",
            "set",
        ),
        (systems.dubins(), PLANE, shapes.ball([0, 0], 0.8, dims=[0, 1]), "avoid", "tube"),
    ],
)
def test_projections_enclose_the_set(system, grid, target, aim, kind):
    found = project(system, grid, target, 0.8, aim=aim, kind=kind, parts=[(0, 1), (0, 2), (1, 2)], stages=6)
    assert_as_stated(found, "over")
    assert found.contains(grid.states).mean() < 0.25


def linear(a, b, wind=0.0):
    def dynamics(x, u, d, t):
        return np.array(a) @ x + np.array(b) @ u + d

    size = len(a)
    return reach.System(dynamics, size, reach.Box([-1] * len(b[0]), [1] * len(b[0])), reach.Ball([0] * size, wind))


BOX3 = reach.Grid([-3] * 3, [3] * 3, 33)


@pytest.mark.parametrize(
    ("a", "coupled"),
    [([[-0.1, 0.8, 0.2], [-0.8, -0.1, 0.1], [0.2, 0, -1.5]], False), ([[0, 0.3, 0], [0, 0, 0.3], [0, 0, 0]], True)],
)
@pytest.mark.parametrize("target", [shapes.box([-0.9] * 3, [0.9] * 3), shapes.ball([0.3, 0], 0.9, dims=[0, 1])])
def test_schur_encloses_the_unsafe_set(a, coupled, target):
    found = schur(linear(a, [[0.1], [0.2], [0.4]], 0.1), BOX3, target, 0.6)
    assert_as_stated(found, "over")
    assert ("coupling" in found.why) == coupled and found.contains(BOX3.states).mean() < 0.5


def test_riccati_finds_part_of_the_viability_kernel_and_its_control_stays_there():
    system = linear([[0.1, 0.5, 0.1], [-0.3, 0.1, 0.2], [0.3, 0.2, -5]], [[0.1], [0.8], [0.5]])
    found = riccati(system, BOX3, [-2] * 3, [2] * 3, 1.5, first=2)
    assert_as_stated(found, "over")
    starts = BOX3.states[found.value(BOX3.states) > 0.05]
    assert len(starts) > 0.5 * (full(found).values > 0.05).sum()
    assert np.abs(found.rollouts(starts[::20])[1]).max() < 2
    with pytest.raises(ReachError, match="not the slow ones"):
        riccati(linear([[-5, 0], [1, -0.1]], [[1], [1]]), BOX3.subgrid([0, 1]), [-1, -1], [1, 1], 1)
    with pytest.raises(ReachError, match="not linear"):
        schur(systems.pendulum(), BOX3.subgrid([0, 1]), SQUARE, 1)


FLAT = reach.Grid([-5, -5], [5, 5], 101)
VARYING = reach.System(lambda x, u, d, t: [x[1] + 0.5 * t, (1 + 0.5 * t) * u[0] + t * x[0]], 2, reach.Box([-0.5], [1]))
SWIRL = [[0, 1], [-1, -0.2]]


@pytest.mark.parametrize(
    ("system", "target", "aim", "kind", "guarantee"),
    [
        (linear(SWIRL, [[0], [1]]), shapes.ball([0.5, 0], 0.6), "reach", "set", "exact"),
        (linear(SWIRL, [[0], [1]]), SQUARE, "reach", "tube", "exact"),
        (VARYING, shapes.ball([0, 0], 0.6), "reach", "set", "exact"),
        (VARYING, shapes.ball([0, 0], 0.6), "reach", "tube", "exact"),
        (reach.System(lambda x, u, d, t: np.array(SWIRL) @ x + u, 2, WIND), SQUARE, "reach", "set", "exact"),
        (linear(SWIRL, [[0], [1]], 0.3), shapes.ball([0, 0], 0.8), "reach", "set", "over"),
        (linear(SWIRL, [[0], [0.5]], 0.2), shapes.ball([0, 0], 1.2), "avoid", "set", "over"),
    ],
)
def test_the_hopf_formula_against_the_grid(system, target, aim, kind, guarantee):
    found = hopf(system, target, 1.0, aim=aim, kind=kind, nodes=24, ends=12)
    truth = reach.solve(system, FLAT, target, 1.0, aim=aim, kind=kind, warn=False)
    sparse = reach.Grid(FLAT.lower, FLAT.upper, 35)
    ours, theirs = found.value(sparse.states), truth.value(sparse.states)
    near = (theirs > 0) & (theirs < 1) | (ours > 0) & (ours < 1)
    assert found.guarantee.startswith(guarantee) and near.sum() > 40 and (ours - theirs)[near].max() < FLAT.spacing[0]
    assert guarantee == "over" or (theirs - ours)[near].max() < FLAT.spacing[0]


def test_the_hopf_formula_in_twelve_dimensions_against_a_convex_program_and_in_flight():
    from scipy import linalg, optimize

    random = np.random.default_rng(0)
    a, b, start = random.normal(size=(12, 12)) / 4, random.normal(size=(12, 3)), random.normal(size=12) * 2
    found = hopf(linear(a, b), shapes.ball([0] * 12, 0.5), 1.0, aim="reach", kind="set", nodes=40)
    held = (np.arange(40)[:, None] + [0.5 - 3**-0.5 / 2, 0.5 + 3**-0.5 / 2]) / 40  # Gauss's points of each step
    gains = np.hstack([(linalg.expm(a * early) + linalg.expm(a * late)) @ b / 80 for early, late in held])
    best = optimize.lsq_linear(gains, -linalg.expm(a) @ start, (-1, 1), method="bvls")
    assert found.value(start) == pytest.approx(np.linalg.norm(best.fun) - 0.5, abs=1e-5)
    assert np.linalg.norm(found.trajectory(start, steps=40).states[-1]) - 0.5 == pytest.approx(
        found.value(start), abs=0.02
    )
    assert hopf(linear(a, b, 0.1), shapes.ball([0] * 12, 0.5), 1.0, aim="reach").guarantee == "unverified"
