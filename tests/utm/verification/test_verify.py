"""`utm verify`, on short flights."""

import json

import pytest
from rotorpy.vehicles.hummingbird_params import quad_params
from samples import HEADER

import utm
from utm.errors import InputError
from utm.model import Vehicle
from utm.verification.aircraft import parameters

SCENARIO = """
[flights]
path = "flights.csv"
[policy]
altitudes_m = [20]
[vehicles.default]
preset = "delivery"
[wind]
mean_m_s = 8
gust_m_s = 4
model = "worst"
"""


def planned(folder, **overrides):
    rows = "short,24.940,60.17,24.9403,60.17,0\nfast,24.94,60.175,24.953,60.176,0"
    (folder / "flights.csv").write_text(f"{HEADER}\n{rows}\n")
    (folder / "scenario.toml").write_text(SCENARIO)
    utm.Planner(folder / "scenario.toml", overrides=overrides, with_flights=True).save(folder / "plan.npz")
    return folder


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return planned(tmp_path_factory.mktemp("run"))


def test_the_hardest_flight_keeps_its_tube_and_uses_most_of_it(run, command, tmp_path):
    status, printed = command("verify", run, "--flights", "1", "--out", tmp_path)
    found = json.loads((tmp_path / "verify.json").read_text())
    assert status == 0 and "None of 1 flights left" in printed and (tmp_path / "verify.png").stat().st_size > 10_000
    assert (found["flights"], found["departures"], found["by_flight"][0]["id"]) == (1, 0, "fast")
    assert 0.6 * found["bound_m"] < found["max_error_m"] < found["bound_m"]
    assert 0.5 * found["vertical_bound_m"] < found["max_vertical_error_m"] < found["vertical_bound_m"]


@pytest.mark.parametrize("stress", [{"gust_factor": 3}, {"bound_factor": 0.2}])
def test_it_fires(run, stress):
    found = utm.verify(run, flights=1, **stress)
    assert found["departures"] == 1 and 0 < found["by_flight"][0]["departure_s"] < found["by_flight"][0]["duration_s"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "model"), [("hummingbird", "worst"), ("hummingbird", "switching"), ("matrice100", "switching")]
)
def test_the_other_presets_keep_their_tubes(tmp_path, preset, model):
    keys = {"vehicles.default.preset": preset, "wind.mean_m_s": 4, "wind.gust_m_s": 3, "wind.model": model}
    found = utm.verify(planned(tmp_path, **keys))
    assert (found["flights"], found["departures"]) == (2, 0)


def test_the_hummingbird_has_rotorpys_own_parameters_until_its_airframe_is_changed():
    assert parameters(Vehicle(preset="hummingbird", navigation_error_m=1)).items() == quad_params.items()
    assert parameters(Vehicle(preset="hummingbird", payload_kg=0.1))["mass"] == pytest.approx(0.6)


def test_what_cannot_be_verified_is_refused_with_the_remedy(tmp_path):
    with pytest.raises(InputError, match="Give a run's folder"):
        utm.verify(tmp_path)
    with pytest.raises(InputError, match="vehicles.default.model=physical"):
        utm.verify(planned(tmp_path, **{"vehicles.default.model": "multirotor", "wind.mean_m_s": 1}))
