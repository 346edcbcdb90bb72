"""The integer program, and the published setting of Dubins vehicles."""

from itertools import permutations, product

import numpy as np
import pytest
from closed_forms import miss_distance

import reach
from utm.avoidance import (
    Coordinator,
    Uncoordinated,
    dubins,
    pair_game,
    priorities,
    rewards,
    solve_matching,
    solve_program,
)
from utm.demos.avoidance import compare

PAIRS, CYCLE = list(permutations(range(3), 2)), [(0, 1), (1, 2), (2, 0)]


def patterns():
    for flags in product([False, True], repeat=6):
        levels = np.full((3, 3), 9.0)
        levels[tuple(np.array(PAIRS)[list(flags)].T)] = 1.0
        yield levels


def worth(reward, targets):
    assert all(targets[j] != i for i, j in enumerate(targets) if j >= 0)
    return sum(reward[i, j] for i, j in enumerate(targets) if j >= 0)


def test_the_published_reward_matrix():
    assert rewards(np.zeros((3, 3)), 1.5).tolist() == [[-1, 36, 9], [4, -1, 25], [16, 1, -1]]


@pytest.mark.parametrize("solver", [solve_program, solve_matching])
def test_all_64_patterns_protect_the_cycle_whole_or_split_into_groups(solver):
    for levels in patterns():
        targets = solver(rewards(levels, 1.5))
        assert all(targets[i] == j for i, j in CYCLE if levels[i, j] <= 1.5)
        assert all(levels[i, j] <= 1.5 for i, j in enumerate(targets) if j >= 0)
        assert Coordinator(3, 1.5, solver).assign(levels).tolist() == targets.tolist()


def test_without_squaring_two_patterns_have_an_optimum_that_breaks_the_cycle():
    broken = 0
    for levels in patterns():
        reward = np.where(levels <= 1.5, priorities(*np.indices((3, 3)), 3), -1.0)
        feasible = [
            targets
            for targets in product([-1, 1, 2], [-1, 0, 2], [-1, 0, 1])
            if all(targets[j] != i for i, j in enumerate(targets) if j >= 0)
        ]
        best = max(worth(reward, each) for each in feasible)
        optima = [each for each in feasible if worth(reward, each) == best]
        broken += any(each[i] != j for each in optima for i, j in CYCLE if levels[i, j] <= 1.5)
    assert len(feasible) == 18 and broken == 2


def test_the_quick_route_and_the_groups_equal_the_program():
    random = np.random.default_rng(0)
    for _ in range(60):
        count = random.integers(1, 10)
        levels = random.uniform(0, random.choice([2, 5, 15]), (count, count))
        reward = rewards(levels, 1.5)
        best = worth(reward, solve_program(reward))
        assert worth(reward, solve_matching(reward)) == best == worth(reward, Coordinator(count, 1.5).assign(levels))


def test_a_group_is_solved_again_only_when_its_own_pattern_changes():
    coordinator, levels = Coordinator(6, 1.5), np.full((6, 6), np.inf)
    levels[:3, :3] = levels[3:, 3:] = 1
    coordinator.assign(levels)
    coordinator.assign(levels - 0.5)
    assert coordinator.solves == 2
    levels[4, 5] = 3
    coordinator.assign(levels)
    assert coordinator.solves == 3


def test_an_urgent_conflict_outranks_the_cycle_and_the_baseline_takes_the_lowest_level():
    levels = np.array([[0, 1.4, 0.1], [9, 0, 9], [9, 9, 0]])
    assert Coordinator(3, 1.5).assign(levels).tolist() == [1, -1, -1]
    assert Coordinator(3, 1.5, urgent=0.5).assign(levels).tolist() == [2, -1, -1]
    assert Uncoordinated(3, 1.5).assign(np.minimum(levels, levels.T)).tolist() == [2, 0, 0]


@pytest.mark.parametrize("levels", [np.ones((2, 3)), np.ones((2, 2)), np.full((3, 3), np.nan)])
def test_levels_that_cannot_be_right_are_refused(levels):
    with pytest.raises(ValueError, match="Give"):
        Coordinator(3, 1.5).assign(levels)


def test_the_table_encloses_every_conflict():
    values = dubins.game_values()
    assert min(values[[0, -1]].min(), values[:, [0, -1]].min()) > 2 * dubins.THRESHOLD


@pytest.mark.slow
def test_a_thousand_encounters_that_meet_the_premise_have_no_violation():
    random, flown, evading = np.random.default_rng(1), 0, 0
    while flown < 1000:
        places = random.uniform(-16, 16, (3, 2))
        poses = np.column_stack([places, np.arctan2(*-places.T[::-1]) + random.normal(0, 0.7, 3)])
        if dubins.meets_premise(poses, dubins.PREMISE_MARGIN):
            encounter = dubins.fly_encounter(poses, -1.5 * places, Coordinator(3, dubins.THRESHOLD))
            assert encounter.gaps.min() > dubins.DANGER_RADIUS, poses
            flown, evading = flown + 1, evading + (encounter.targets >= 0).any()
    assert evading > 900


def test_without_the_premise_there_is_a_violation():
    poses = np.array([[0, 0, 0], [7, 0, np.pi], [50, 50, 0]])
    encounter = dubins.fly_encounter(poses, np.array([[30, 0], [-30, 0], [70, 50]]), Coordinator(3, 1.5))
    assert not dubins.meets_premise(poses)
    assert encounter.success_ratio == pytest.approx(1 / 3) and encounter.conflict_ratio > 0


@pytest.mark.parametrize("count", [2, 3])
def test_exactly_symmetric_meetings_resolve(count):
    angles = 2 * np.pi * np.arange(count) / count
    ring = 20 * np.column_stack([np.cos(angles), np.sin(angles)])
    encounter = dubins.fly_encounter(np.column_stack([ring, angles + np.pi]), -ring, Coordinator(count, 1.5))
    assert encounter.success_ratio == 1


def test_the_program_beats_the_baseline_for_five():
    ours, baseline = compare(5, "mip", 8), compare(5, "pairwise", 8)
    assert ours["success_ratio"][1] > baseline["success_ratio"][2]


def test_the_closed_form_miss_distance_is_the_value_of_the_game_on_a_grid():
    system = reach.System(
        lambda x, u, d, t: [x[2], x[3], d[0] - u[0], d[1] - u[1]], 4, reach.Ball([0, 0], 1.5), reach.Ball([0, 0], 0.5)
    )
    grid = reach.Grid([-3, -3, -3, -1.5], [7, 3, 0.5, 1.5], (41, 25, 15, 13))
    solution = reach.solve(system, grid, reach.shapes.ball([0, 0], 0, dims=[0, 1]), 3.0, aim="avoid", warn=False)
    states = np.random.default_rng(0).uniform([1.5, 0.3, -2, -0.1], [5, 1.5, -0.5, 0.4], (200, 4))
    exact = np.array([miss_distance(*state, 1.0) for state in states])
    assert np.abs(solution.value(states) - exact).max() < grid.spacing[0]
    assert np.ptp(exact) > 3


@pytest.mark.parametrize(("accel", "length", "fastest_m_s"), [(1.5, 64, 34), (4.8, 40, 40), (1.25, 100, 150)])
def test_the_table_of_a_run_is_near_the_closed_form_where_levels_are_decided(accel, length, fastest_m_s):
    share, fastest = pair_game.limits_of(accel, accel, 34, length)
    game = pair_game.PairGame(pair_game.solve_pair(share, fastest), pair_game.furthest_for(fastest), fastest)
    random = np.random.default_rng(0)
    head_on, passing = [], []
    for _ in range(4000):
        speed, turn = random.uniform(1, fastest_m_s), np.exp(2j * np.pi * random.random())
        scale = max(length, (speed / fastest) ** 2 / accel)
        aside = random.uniform(-1.2, 1.2) * length
        offset = complex(random.uniform(0, length + 20 * speed), aside) * turn
        state = offset.real, offset.imag, -speed * turn.real, -speed * turn.imag
        exact = miss_distance(*state, accel / 2)
        if 0.7 * length < exact < 1.1 * length:
            error = (pair_game.miss_distance(game, *state, accel, float(length)) - exact) / scale
            (head_on if abs(aside) < 0.3 * scale else passing).append(abs(error))
    assert len(passing) > 100 and max(passing) < 0.1 and max(head_on) < 0.2


def test_the_miss_distance_is_what_the_best_steady_push_keeps():
    t, angles = np.linspace(0, 20, 2001)[:, None], np.linspace(0, 2 * np.pi, 721)
    for x, y, vx, vy in np.random.default_rng(0).uniform(-1, 1, (25, 4)) * (150, 40, 30, 5):
        kept = np.hypot(x + vx * t + 1.5 * t**2 * np.cos(angles), y + vy * t + 1.5 * t**2 * np.sin(angles)).min(0).max()
        assert miss_distance(x, y, vx, vy, 3.0) == pytest.approx(kept, abs=0.3)
