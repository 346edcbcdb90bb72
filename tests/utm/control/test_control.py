"""Link 1 of the safety chain: the error bound and its feedback law."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from utm import InputError
from utm.control import bound_ceiling, design_tracker
from utm.control.multirotor import certificate
from utm.control.multirotor.law import after_step, feedback, worst_wind
from utm.model import Vehicle

vehicles = st.builds(
    Vehicle, max_speed_m_s=st.just(60), max_accel_m_s2=st.floats(2, 20), planning_share=st.floats(0.1, 0.6)
)


@given(vehicles, st.floats(0, 15))
def test_the_bound_is_never_below_the_closed_form(vehicle, wind):
    tracker = design_tracker(vehicle, wind)
    per_axis = (vehicle.max_accel_m_s2 - tracker.max_accel_m_s2) / np.sqrt(2)
    assert np.sqrt(2) * wind**2 / per_axis <= tracker.bound_m <= bound_ceiling(vehicle, wind)
    assert tracker.bound_m <= 1.15 * np.sqrt(2) * tracker.law.length
    assert tracker.cruise_speed_m_s < tracker.max_speed_m_s <= vehicle.max_speed_m_s - np.sqrt(2) * wind


@given(vehicles, st.floats(0, 15), st.integers(0, 1000))
def test_no_wind_pushes_the_error_past_the_bound(vehicle, wind, seed):
    law, random = design_tracker(vehicle, wind).law, np.random.default_rng(seed)
    most_error, most_slip = certificate.extent(law)
    error, slip = random.choice(certificate.vertices(law)) * random.choice([-1, 1, 0.5])
    for _ in range(12):
        gust = random.choice([-1, 1, random.uniform(-1, 1), np.nan])
        for _ in range(int(random.uniform(0, 2) / law.step) + 1):
            blowing = worst_wind(law, error, slip)[0] if np.isnan(gust) else gust
            push = feedback(law, error, slip)
            error, slip = after_step(law, error, slip, push)
            error += blowing * law.step
            assert abs(push) <= 1 and abs(error) <= most_error and abs(slip) <= most_slip + 1e-12


def test_the_certificate_refuses_sets_that_cannot_be_held():
    law = design_tracker(Vehicle(), 6).law
    assert certificate.is_invariant(law)
    assert not certificate.is_invariant(law._replace(limits=law.limits - 0.1))  # below the game's exact value
    assert not certificate.is_invariant(law._replace(limits=0.9 * (law.limits + 0.3)))  # brakes too late
    dented = law.limits.copy()
    dented[len(dented) // 2] -= 0.001
    assert not certificate.is_invariant(law._replace(limits=dented))


def test_strong_wind_slows_the_cruise_and_then_is_refused():
    assert design_tracker(Vehicle(), 6).cruise_speed_m_s == 15 > design_tracker(Vehicle(), 10).cruise_speed_m_s
    with pytest.raises(InputError, match="cannot hold wind.max_m_s = 16.8"):
        design_tracker(Vehicle(), 16.8)
    with pytest.raises(InputError, match="vehicles.heavy cannot hold"):
        bound_ceiling(Vehicle(), 30, "heavy")
