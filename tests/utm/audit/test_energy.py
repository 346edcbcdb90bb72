"""The power model against measured flights of a Matrice 100. It was fitted on those with odd numbers."""

import numpy as np
import pandas as pd
import pytest

from utm.model import Vehicle
from utm.model.power import power_w


def matrice(payload_g):
    return Vehicle(preset="matrice100", payload_kg=payload_g / 1000)


@pytest.mark.parametrize(
    ("payload_g", "airspeed", "climb", "published_w"),
    [(0, 8, 0, 455), (500, 8, 0, 544), (250, 12, 0, 528), (0, 0, 3.5, 556), (500, 0, 3.5, 656), (500, 0, -2, 552)],
)
def test_it_gives_the_mean_power_of_each_phase(payload_g, airspeed, climb, published_w):
    assert power_w(matrice(payload_g), airspeed, climb) == pytest.approx(published_w, rel=0.03)


def test_the_energy_of_the_flights_that_it_was_not_fitted_on_is_within_six_per_cent(shared):
    flights = pd.read_csv(shared / "data/world/energy/m100_flights.csv").fillna({"cruise_air_mps": 0})
    unseen = flights[flights.route.str.startswith("R") & (flights.flight % 2 == 0)]
    errors = []
    for each in unseen.itertuples():
        otherwise_s = each.powered_s - each.climb_s - each.cruise_s
        powers = power_w(matrice(each.payload_g), [0, each.cruise_air_mps, 0], [each.climb_mps, 0, 0])
        errors.append(powers @ [each.climb_s, each.cruise_s, otherwise_s] / 3600 / each.energy_wh - 1)
    assert len(errors) == 101 and np.abs(errors).mean() < 0.03 and min(errors) > -0.1


def test_it_follows_a_whole_log_from_its_airspeed_and_climb(shared):
    log = pd.read_csv(shared / "data/world/energy/m100_flight_100_log.csv")
    measured = log.battery_voltage * log.battery_current
    predicted = power_w(matrice(500), log.wind_speed, np.gradient(log.position_z, log.time)) * (measured > 200)
    assert np.trapezoid(predicted, log.time) == pytest.approx(np.trapezoid(measured, log.time), rel=0.06)
