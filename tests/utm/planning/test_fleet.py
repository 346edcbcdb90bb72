"""Deliveries: each goes out and comes back, with a vehicle and a pad that are there for it."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from samples import HEADER

import utm

DEPOT = "24.92,60.17"


@pytest.fixture
def depot(tmp_path):
    """Writes a scenario of orders to places about a kilometre from one depot."""

    def write(times, fleet, more="", priorities=None):
        angles = 2.4 * np.arange(len(times))
        rows = [
            f"o{k},{DEPOT},{24.92 + 0.018 * math.cos(angle)},{60.17 + 0.009 * math.sin(angle)},{time},{priority}"
            for k, (angle, time, priority) in enumerate(zip(angles, times, priorities or [0] * len(times), strict=True))
        ]
        (tmp_path / "orders.csv").write_text("\n".join([f"{HEADER},priority", *rows]))
        (tmp_path / "s.toml").write_text(
            f'[flights]\npath = "orders.csv"\n[area]\ncell_m = 50\n[fleet]\n{fleet}\n{more}'
        )
        return tmp_path / "s.toml"

    return write


def assert_possible(result):
    """No vehicle is in two places or leaves too soon, no pad is taken twice, and nothing is lost."""
    keys, orders = result.scenario.fleet, result.service.orders.dropna(subset="departure_s")
    for _, trips in orders.sort_values("departure_s").groupby(["depot", "vehicle", "airframe"]):
        for earlier, later in pairwise(trips.itertuples()):
            home = (
                result.flights.set_index("id").arrival_s[earlier.id]
                if earlier.status == "aborted"
                else earlier.returned_s
            )
            assert later.departure_s >= home + keys.turnaround_s
    assert not (orders.left_customer_s < orders.delivered_s + keys.drop_s).any()
    assert orders.delivered_s[orders.left_customer_s.notna()].notna().all()
    assert (orders.wait_s >= 0).all() and result.summary["fleet"]["left_before_landing"] == 0
    assert result.summary["losses_of_separation"] == 0 or not result.scenario.policy.reservations


def pad_uses(result):
    uses = {}
    for each in result.plan.accepted:
        is_out = each.flight.delivery.leg == "out"
        start = each.reference.start - result.scenario.fleet.pad_s if is_out else each.reference.end
        uses.setdefault(each.flight.origin if is_out else each.flight.destination, []).append(start)
    return uses


def test_one_vehicle_serves_a_queue_as_the_closed_form_says(depot, tmp_path):
    result = utm.run(
        depot([0, 0, 0], "vehicles = 1\nturnaround_s = 100\ndrop_s = 30\npromise_s = 600", priorities=[0, 0, 5]),
        tmp_path / "out",
    )
    orders = pd.read_csv(tmp_path / "out/fleet-orders.csv").set_index("id").loc[["o2", "o0", "o1"]]
    legs = result.flights.set_index("id").duration_s
    cycles = [legs[name] + 30 + legs[f"{name} back"] + 100 for name in orders.index]
    assert orders.wait_s.tolist() == [0, cycles[0], cycles[0] + cycles[1]]
    figures = result.summary["fleet"]
    assert (figures["vehicle_use"], figures["within_promise"], figures["delivered"]) == (1, 0.6666, 3)
    assert figures["pad_use"] == pytest.approx(6 * 20 / sum(cycles), abs=1e-4)
    assert result.flights.id.tolist() == ["o0", "o0 back", "o1", "o1 back", "o2", "o2 back"]
    assert "Energy per parcel" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    "policy",
    ["", "[policy]\nreservations = false", '[policy]\nrouting = "highways"\nplatoons = true\nordering = "fair"'],
)
def test_pads_limit_a_large_fleet(depot, policy):
    waits = []
    for pads in 1, 3:
        result = utm.run(depot([0] * 12, f"vehicles = 8\npads = {pads}\npad_s = 60", policy))
        assert_possible(result)
        uses = pad_uses(result)
        assert len(uses) == pads and all(np.diff(sorted(each)).min() >= 60 for each in uses.values())
        assert result.summary["fleet"]["delivered"] == 12
        waits.append(result.summary["fleet"]["mean_wait_s"])
    assert waits[1] < 0.6 * waits[0]


def test_the_worked_trip_s_energy_with_a_parcel_only_on_the_way_out(tmp_path):
    (tmp_path / "orders.csv").write_text(f"{HEADER}\na,{DEPOT},24.92,60.18795,0")
    (tmp_path / "s.toml").write_text(
        '[flights]\npath = "orders.csv"\n[fleet]\nvehicles = 1\n[policy]\naltitudes_m = [100]\n[wind]\nmax_m_s = 0\n'
        '[vehicles.m100]\npreset = "matrice100"\npayload_kg = 0.5'
    )
    result = utm.run(tmp_path / "s.toml")
    # The worked trip does not accelerate, and comes down at 2 m/s. So it is the mean powers that are compared.
    powers = (3600 * result.flights.energy_wh / result.flights.duration_s).tolist()
    assert powers == pytest.approx([3600 * each / (2000 / 12 + 40 + 50) for each in (40.84, 34.06)], rel=0.04)
    assert result.summary["fleet"]["energy_per_parcel_wh"] == pytest.approx(result.flights.energy_wh.sum())


def test_a_vehicle_charges_until_it_has_enough_and_never_leaves_without_a_way_back(depot):
    vehicle = "[vehicles.default]\nendurance_s = 300"
    result = utm.run(depot([0, 0], "vehicles = 1\ncharge_s = 3000", vehicle))
    first, second = result.flights.duration_s.to_numpy().reshape(2, 2).sum(axis=1)
    orders = result.service.orders
    assert orders.departure_s[1] - orders.returned_s[0] == pytest.approx(3000 * ((first + second) / 300 - 1), abs=1)

    short = utm.run(depot([0], "vehicles = 1", vehicle.replace("300", "150")))
    assert short.flights.status.tolist() == ["denied"] and "more than a full charge" in short.flights.reason[0]
    closed = (
        '[[events]]\ntype = "zone"\nname = "fire"\ncenter = [24.92, 60.17]\nradius_m = 100\nat_s = 100\nnotice_s = 500'
    )
    cut_off = utm.run(depot([0], "vehicles = 1", closed))
    assert cut_off.summary["flown"] == 0 and "flight back could not be reserved" in cut_off.flights.reason[0]
    late = utm.run(depot([0, 0], "vehicles = 1\nmax_wait_s = 60"))
    assert "Raise fleet.vehicles" in late.flights.reason.iloc[-1] and late.summary["fleet"]["p95_delivery_s"] is None


@pytest.mark.parametrize("seed", range(5))
def test_events_and_failures_never_put_a_vehicle_in_two_places(depot, seed):
    random = np.random.default_rng(seed)
    events = "[vehicles.default]\nfaults_per_hour = 2\n"
    for k in range(5):
        centre = [24.92 + random.uniform(-0.016, 0.016), 60.17 + random.uniform(-0.008, 0.008)]
        at = int(random.uniform(100, 1200))
        events += f'[[events]]\ntype = "zone"\nname = "z{k}"\ncenter = {centre}\nradius_m = 250\n'
        events += f"at_s = {at}\nuntil_s = {at + 200}\nnotice_s = 60\n"
    result = utm.run(
        depot(range(0, 600, 50), "vehicles = 3\npads = 2\nturnaround_s = 30", events), overrides={"seed": seed}
    )
    assert_possible(result)
    assert (result.flights.history != "").any()


def test_a_lost_vehicle_flies_no_more_and_a_stored_plan_keeps_its_fleet(depot, tmp_path):
    utm.Planner(depot([0, 0, 0, 0], "vehicles = 2"), with_flights=True).save(tmp_path / "plan.npz")
    planner = utm.Planner.open(tmp_path / "plan.npz")
    changed = planner.announce(type="fault", flight="o0", at_s=40)
    assert {"o0", "o0 back", "o2"} <= set(changed)
    planner.cancel("o3 back")
    result = planner.fly()
    assert_possible(result)
    orders = result.service.orders.set_index("id")
    assert (
        orders.status.to_dict() == {"o0": "aborted", "o1": "delivered", "o2": "delivered"}
        and orders.airframe["o2"] == 2
    )


def test_one_depot_may_differ_and_mistakes_say_the_remedy(depot):
    own = "[[fleet.depots]]\nat = [24.92, 60.17]\nvehicles = 3\npads = 2"
    assert utm.run(depot([0], "vehicles = 1", own)).service.depots[["vehicles", "pads"]].values.tolist() == [[3, 2]]
    with pytest.raises(utm.InputError, match=r"fleet.depots\[0\].at: no order starts"):
        utm.run(depot([0], "vehicles = 1", own.replace("24.92,", "24.93,")))
    with pytest.raises(utm.InputError, match="fleet.vehicles"):
        utm.run(depot([0], "pads = 1"))


def test_no_figure_has_the_name_of_a_key_which_it_would_overwrite_in_a_study(depot):
    result = utm.run(depot([0], "vehicles = 1"))
    assert result.summary["fleet"] and not set(result.summary["fleet"]) & set(result.scenario.fleet.model_dump())
