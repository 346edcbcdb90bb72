"""Reach-avoid games, alone and in a run."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely

import utm
from utm.games import Arena, Duel, Duels, PathDefense, Player, match, play, winning_pairs
from utm.games.published import ARENA, ATTACKERS, DEFENDERS

OPEN = Arena((-1, -1, 1, 1), shapely.Point(0, 0).buffer(0.2), shapely.Polygon(), 0.15)


@pytest.fixture(scope="module")
def duels():
    return Duels(ARENA, 29)


@pytest.fixture(scope="module")
def paths():
    return PathDefense(ARENA)


def scattered(random, count, arena=ARENA):
    places = random.uniform(-0.97, 0.97, (4 * count, 2))
    return places[shapely.distance(arena.obstacles | arena.target, shapely.points(places)) > 0.03][:count]


def test_the_published_pairs(duels, paths):
    by_paths = {(0, 0), (0, 1), (1, 0), (1, 1), (1, 2), (1, 3), (3, 1), (3, 3)}
    assert winning_pairs(paths, ATTACKERS, DEFENDERS) == by_paths and len(match(by_paths)) == 3
    by_game = by_paths | {(2, 1), (3, 0), (3, 2)}
    # D1 against A1 and D3 against A2 are won too narrowly for this coarse grid.
    assert by_game - {(0, 0), (2, 1)} <= winning_pairs(duels, ATTACKERS, DEFENDERS) <= by_game
    assert len(match(by_game)) == 4


@pytest.mark.parametrize("ratio", [0.8, 1.5])
def test_on_open_ground_a_claimed_win_has_no_target_point_that_the_attacker_reaches_first(ratio):
    random, duel = np.random.default_rng(0), Duel(OPEN, ratio, 25)
    attackers, defenders = scattered(random, 2000, OPEN), scattered(random, 2000, OPEN)
    rim = shapely.get_coordinates(OPEN.target)[:, None]
    ways = attackers + np.linspace(0, 1, 40)[:, None, None, None] * (rim - attackers)
    spare = np.linalg.norm(ways - defenders, axis=-1) - ratio * np.linalg.norm(ways - attackers, axis=-1)
    dash, values = spare.min(axis=0).max(axis=0) - OPEN.capture, duel.value(attackers, defenders)
    assert (values[dash > 0] <= duel.margin).all() and (dash > 0).sum() > 200
    assert ratio < 1 or (values[dash < -0.15] > duel.margin).all()


def test_path_defence_claims_no_win_that_the_game_clearly_denies(duels, paths):
    random, claimed, won = np.random.default_rng(0), 0, 0
    for defender in scattered(random, 40):
        attackers = scattered(random, 200)
        claims = paths.lead(ATTACKERS[0], DEFENDERS[0], attackers, defender) > 0
        values = duels.between(ATTACKERS[0], DEFENDERS[0]).value(attackers, defender)
        assert values[claims].min(initial=0) > -duels.between(ATTACKERS[0], DEFENDERS[0]).grid.spacing[0] / 2
        claimed, won = claimed + claims.sum(), won + (values > 0).sum()
    assert claimed > 0.7 * won


def test_path_defence_claims_nothing_for_a_slower_defender(paths):
    assert not winning_pairs(paths, ATTACKERS, [replace(each, speed=0.99) for each in DEFENDERS])


@pytest.mark.parametrize("method", ["duels", "paths"])
def test_those_who_get_through_never_exceed_the_bound(method, request):
    defense, tight, rose = request.getfixturevalue(method), 0, 0
    for seed in range(15):
        random = np.random.default_rng(seed)
        styles, size = random.choice(["optimal", "optimal", "shortest", "random"], 3), 1 + seed % 3
        attackers = [Player("a", tuple(at), 1.0, style) for at, style in zip(scattered(random, size), styles)]  # noqa: B905
        speeds = [1.0, 1.0, 1.0 if method == "duels" else 1.4]
        defenders = [Player("d", tuple(at), speed) for at, speed in zip(scattered(random, size), speeds)]  # noqa: B905
        outcome = play(defense, attackers, defenders, 3.0, seed)
        assert outcome.through <= outcome.bound and (np.diff(outcome.sizes) >= 0).all(), seed
        for team, places in (attackers, outcome.attackers), (defenders, outcome.defenders):
            strides = np.linalg.norm(np.diff(places, axis=0), axis=-1)
            assert (strides <= np.diff(outcome.times)[:, None] * [each.speed for each in team] + 1e-9).all()
            assert not shapely.contains_xy(ARENA.obstacles.buffer(-ARENA.cell), *places.reshape(-1, 2).T).any()
        tight, rose = tight + (0 < outcome.through == outcome.bound), rose + (outcome.sizes[-1] > outcome.sizes[0])
    assert tight >= 2 and rose >= 1


def test_a_new_matching_keeps_old_pairs_unless_it_can_grow():
    everything = {(d, a) for d in range(3) for a in range(3)}
    assert match(everything, {(0, 2), (1, 0), (2, 1)}) == {0: 2, 1: 0, 2: 1}
    assert match({(0, 0), (0, 1), (1, 0)}, {(0, 0)}) == {0: 1, 1: 0}


def test_a_target_or_a_gap_smaller_than_a_cell_is_not_lost():
    walls = shapely.box(-0.2, -2, 0.2, 0.03) | shapely.box(-0.2, 0.05, 0.2, 2)
    arena = Arena((-1, -1, 1, 1), shapely.Point(0.54, 0.04).buffer(0.005), walls, 0.1, fine_detail=True)
    attacker, far_behind = Player("a", (-0.4, 0.04)), Player("d", (-0.9, 0.9))
    assert not winning_pairs(Duels(arena, 25), [attacker], [far_behind])


RAID = {
    "interception.center": [24.945, 60.170],
    "interception.radius_m": 40,
    "interception.altitude_m": 35,
    "interception.capture_m": 60,
    "interception.nodes": 25,
    "interception.defenders": [{"name": "guard", "position": [24.945, 60.1703], "speed_m_s": 20}],
    "interception.rogues": [
        {"name": "north", "position": [24.9455, 60.1745]},
        {"name": "south", "position": [24.9455, 60.1665], "play": "shortest"},
    ],
    "flights.count": 5,
}


@pytest.mark.parametrize("method", ["game", "paths"])
def test_a_raid_among_real_buildings(method, tmp_path):
    result = utm.run("helsinki", tmp_path, overrides=RAID | {"interception.method": method})
    raid = json.loads((tmp_path / "summary.json").read_text())["interception"]
    assert raid["bound"] == 1 and raid["through"] <= 1 and raid["captured"] + raid["held_off"] >= 1
    assert not result.interception.defense.arena.obstacles.is_empty
    assert [each.name for each in result.airspace.traffic] == ["north", "south", "guard"]
    assert (tmp_path / "interception.png").stat().st_size > 20_000
    assert utm.Planner.open(tmp_path).airspace.raid.rogues == result.airspace.raid.rogues


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"interception.capture_m": 5}, "finer than the grid"),
        ({"interception.defenders": [{"name": "north", "position": [24.945, 60.17]}]}, "already names"),
        ({"interception.defenders": [{"name": "x", "position": [60.17, 24.945]}]}, "longitude"),
        ({"interception.defenders": [{"name": "x", "position": [24.945, 60.17], "sped_m_s": 1}]}, "speed_m_s"),
    ],
)
def test_a_raid_that_cannot_be_played_is_refused(change, words):
    with pytest.raises(utm.InputError, match=words):
        utm.run("helsinki", overrides=RAID | change)


def test_the_bundled_raid_has_an_interception_an_intruder_and_ordinary_traffic():
    summary = utm.run("san-francisco-raid", overrides={"interception.nodes": 31}).summary
    assert summary["interception"]["through"] <= summary["interception"]["bound"] == 1
    assert summary["evaded"] and not summary["unresolved"] and summary["flown"] == 100
    assert not summary["losses_of_separation"]
