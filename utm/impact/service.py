"""How well a fleet served its orders: each order's wait, and the use of vehicles and pads."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from utm.model import Airspace, Denial, Plan
from utm.model.deliveries import BACK, FleetKeys


class Service(NamedTuple):
    """A row for each of the `orders` and for each of the `depots`, and the summary's `figures`."""

    orders: pd.DataFrame
    depots: pd.DataFrame
    figures: dict[str, Any]


def service(rows: list[dict[str, Any]], plan: Plan, keys: FleetKeys, airspace: Airspace) -> Service:
    """What the `rows` of flights.csv say of a fleet."""
    by_id = {row["id"]: row for row in rows}
    orders = []
    on_pads: dict[int, float] = defaultdict(float)
    for outcome in plan.outcomes:
        delivery = outcome.flight.delivery
        if not delivery:
            continue
        on_pads[delivery.depot] += 0 if isinstance(outcome, Denial) else keys.pad_s
        if delivery.leg == "out":
            out = by_id[outcome.flight.id]
            back = by_id.get(delivery.order + BACK, {})
            delivered = out["arrival_s"] if out["status"] == "arrived" else math.nan
            returned = back["arrival_s"] if back.get("status") == "arrived" else math.nan
            row = {
                "id": delivery.order,
                "status": "delivered" if out["status"] == "arrived" else out["status"],
                "reason": out["reason"] or back.get("reason", ""),
                "depot": delivery.depot + 1,
                "vehicle": outcome.flight.vehicle,
                "airframe": delivery.airframe or None,
                "ordered_s": delivery.ordered,
                "departure_s": out["departure_s"],
                "delivered_s": delivered,
                "left_customer_s": back.get("departure_s", math.nan),
                "returned_s": returned,
                "wait_s": out["departure_s"] - delivery.ordered,
                "delivery_s": delivered - delivery.ordered,
                "energy_wh": round(out["energy_wh"] + back.get("energy_wh", math.nan), 3),
            }
            orders.append(row)
    table = pd.DataFrame(orders).astype({"airframe": "Int64"})
    depots = _depots(table, on_pads, keys, airspace)
    return Service(table, depots, _figures(table, depots, keys))


def _depots(orders: pd.DataFrame, on_pads: dict[int, float], keys: FleetKeys, airspace: Airspace) -> pd.DataFrame:
    """Use is a share of the time from the first order until the last vehicle is ready again."""
    ends = orders[["departure_s", "delivered_s", "returned_s"]].max(axis=1) + keys.turnaround_s
    busy = (ends - orders.departure_s).fillna(0)
    period = np.fmax(ends.max() - orders.ordered_s.min(), 1.0)
    rows = []
    for number, depot in enumerate(airspace.depots):
        own = orders[orders.depot == number + 1]
        vehicles = depot.vehicles * max(own.vehicle.nunique(), 1)
        row = {
            "depot": number + 1,
            "vehicles": vehicles,
            "pads": len(depot.pads),
            "orders": len(own),
            "delivered": int((own.status == "delivered").sum()),
            "mean_wait_s": round(own.wait_s.mean(), 3),
            "vehicle_use": round(busy[own.index].sum() / vehicles / period, 4),
            "pad_use": round(on_pads[number] / len(depot.pads) / period, 4),
        }
        rows.append(row)
    return pd.DataFrame(rows)


def _figures(orders: pd.DataFrame, depots: pd.DataFrame, keys: FleetKeys) -> dict[str, Any]:
    def known(number: float) -> float | None:
        return round(float(number), 4) if math.isfinite(number) else None

    def p95(seconds: pd.Series) -> float | None:
        """An order that never got there counts as the longest."""
        return known(np.quantile(seconds.fillna(np.inf), 0.95, method="inverted_cdf"))

    return {
        "orders": len(orders),
        "delivered": int(orders.delivery_s.count()),
        "within_promise": math.floor(1e4 * (orders.delivery_s <= keys.promise_s).mean()) / 1e4,
        "mean_wait_s": known(orders.wait_s.mean()),
        "p95_wait_s": p95(orders.wait_s),
        "mean_delivery_s": known(orders.delivery_s.mean()),
        "p95_delivery_s": p95(orders.delivery_s),
        "total_vehicles": int(depots.vehicles.sum()),
        "total_pads": int(depots.pads.sum()),
        "vehicle_use": known(np.average(depots.vehicle_use, weights=depots.vehicles)),
        "pad_use": known(np.average(depots.pad_use, weights=depots.pads)),
        "energy_per_parcel_wh": known(orders.energy_wh.mean()),
        "left_before_landing": _left_before_landing(orders),
    }


def _left_before_landing(orders: pd.DataFrame) -> int:
    """The flights that took off although their vehicle had not come in, as when avoidance has held it up."""
    flown = orders.dropna(subset="departure_s").sort_values("departure_s")
    count = int((flown.left_customer_s.notna() & ~(flown.delivered_s <= flown.left_customer_s)).sum())
    for _, trips in flown.groupby(["depot", "vehicle", "airframe"]):
        went_on = trips.left_customer_s.notna()
        pairs = zip(pairwise(trips.itertuples()), went_on, strict=False)
        count += sum(flew_back and not earlier.returned_s <= later.departure_s for (earlier, later), flew_back in pairs)
    return count
