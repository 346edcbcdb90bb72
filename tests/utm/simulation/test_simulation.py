"""Link 4: vehicles fly their own dynamics in the wind."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from cities import Run, city, trip

from utm import InputError
from utm.control import design_tracker, quadrotor
from utm.model import TRACK_TOLERANCE_M, Mode, Vehicle
from utm.simulation import fly, recorder
from utm.simulation.wind import Weather

FLIGHT = [trip("a", (0, 0), (1200, 0))]


def test_each_wind_model_moves_the_vehicle_in_its_own_way():
    errors = {
        model: Run(FLIGHT, wind={"model": model}).totals["max_tracking_error_m"]
        for model in ("none", "steady", "gusts", "worst")
    }
    closed_form = 6**2 / (0.75 * 6 / np.sqrt(2))
    assert errors["none"] < 1e-3 and 3 < errors["gusts"] < closed_form
    # Leaning into a steady full wind takes the whole bound too, since the law must expect it to reverse.
    assert all(closed_form <= errors[model] <= 1.1 * closed_form for model in ("steady", "worst"))
    assert Run(FLIGHT, wind={"model": "steady", "flown_m_s": 2}).totals["max_tracking_error_m"] < closed_form / 4


def test_a_north_wind_pushes_south():
    track = Run(FLIGHT, wind={"model": "steady", "from_deg": 0}).track("a")
    assert np.median(track[:, 1]) < -3


def test_gusts_stay_within_the_stated_wind_and_follow_the_seed():
    def wind_series(seed, seconds):
        return Weather("gusts", 6, 270, seed, city()).series("a", design_tracker(Vehicle(), 6), seconds)

    series = wind_series(1, 5000)
    assert np.hypot(*series.T[:2]).max() == pytest.approx(6) and series[:, :2].std(axis=0).min() > 1
    np.testing.assert_allclose(wind_series(1, 100), series[:101])
    assert not np.allclose(wind_series(2, 100), series[:101])


def test_a_vehicle_lands_a_metre_from_a_wall_and_takes_off_from_a_roof():
    buildings = [
        (shapely.box(-9, -9, 9, 9), 22),
        (shapely.box(1160, -40, 1240, 40).difference(shapely.box(1199, -1, 1201, 1)), 35),
    ]
    run = Run(FLIGHT, city(buildings))
    run.assert_safe()
    track = run.track("a")
    np.testing.assert_allclose(track[[0, -1]], [(0, 0, 22), (1200, 0, 0)], atol=0.05)
    assert np.abs(track[(track[:, 0] > 600) & (track[:, 2] < 35), :2] - (1200, 0)).max() <= 0.25
    assert list(dict.fromkeys(run.tracks.modes)) == list(Mode)[:5] and np.diff(run.tracks.times).max() <= 1


def test_a_vehicle_that_is_not_centred_does_not_sink():
    run = Run(FLIGHT, city([(shapely.box(1201, -40, 1240, 40), 35)]))
    reference = run["a"].reference
    cruise, descent, hold, landing = reference.phases
    kept = np.r_[: hold + 1, landing + 1 : reference.duration + 1]
    hasty = replace(
        reference,
        points=reference.points[kept],
        velocities=reference.velocities[kept],
        phases=(cruise, descent, hold, hold),
    )
    tracks = fly(replace(run.plan, outcomes=(replace(run["a"], reference=hasty),)), run.scenario, run.airspace)
    assert tracks.times[-1] > hasty.end and not tracks.aborted
    assert np.abs(tracks.points[tracks.modes == Mode.LANDING, :2] - (1200, 0)).max() <= 0.3


def test_wind_beyond_the_plan_is_found_by_the_audit():
    airspace = city(zones=[(shapely.box(0, -400, 1200, -25), np.inf)])
    Run(FLIGHT, airspace, wind={"model": "steady", "from_deg": 0}).assert_safe()
    blown = Run(FLIGHT, airspace, wind={"model": "steady", "from_deg": 0, "flown_m_s": 30}).totals
    assert (blown["reservation_departures"], blown["zone_violations"], blown["aborted"], blown["flown"]) == (1, 1, 1, 0)


def test_thinned_tracks_stay_within_their_tolerance():
    random = np.random.default_rng(0)
    for _ in range(50):
        flown, track = random.normal(0, 0.08, (21, 3)).cumsum(axis=0), np.zeros(21, recorder.SAMPLE)
        count = recorder.record_second(flown, 7, 1, track, 0)
        recorder.write_sample(track[count], 8, flown[-1], 1)
        times, x, y = (track[field][: count + 1] for field in "txy")
        steps = np.linspace(7, 8, 21)
        assert (
            np.hypot(np.interp(steps, times, x) - flown[:, 0], np.interp(steps, times, y) - flown[:, 1]).max()
            <= TRACK_TOLERANCE_M
        )
        assert count < 20


def test_the_10d_quadrotor_keeps_to_its_wider_bound_unless_the_wind_is_stronger():
    flights = [trip("a", (-900, 0), (900, 0)), trip("b", (0, -900), (0, 900)), trip("c", (900, 300), (-900, -300))]
    fleet = {"vehicles": {"default": {"model": "quadrotor10d"}}}
    for model in "worst", "switching":
        run = Run(flights, wind={"model": model, "max_m_s": 4}, tables=fleet, altitudes_m=[60])
        run.assert_safe()
    assert run.totals["tracking_bound_m"] > 2 * 4**2 / 4.5 and run.totals["max_tracking_error_m"] > 3
    assert Run(flights, wind={"max_m_s": 4, "flown_m_s": 12}, tables=fleet).totals["reservation_departures"] == 3


@pytest.mark.parametrize("stronger", [1.3, 3])
@pytest.mark.slow
def test_the_10d_quadrotor_is_refused_if_the_search_alone_passes_its_bound(stronger, monkeypatch):
    moves = quadrotor._moves
    monkeypatch.setattr(quadrotor, "_moves", lambda law, wind, *rest: moves(law, stronger * wind, *rest))
    with pytest.raises(InputError, match="No tracking bound could be verified"):
        quadrotor.design_tracker(Vehicle(model="quadrotor10d"), 4, "default")
