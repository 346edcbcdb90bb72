"""Means and paired differences over seeds, with 95% intervals by Student's t."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

INTERVAL = ["figure", "n", "mean", "low", "high"]


def interval(sample: pd.Series) -> dict[str, float]:
    """A sample's size and mean, and the ends of the mean's interval. One value alone has no interval."""
    known = sample.dropna().to_numpy(float)
    mean = known.mean() if len(known) else np.nan
    half = stats.t.ppf(0.975, len(known) - 1) * known.std(ddof=1) / np.sqrt(len(known)) if len(known) > 1 else np.nan
    return {"n": len(known), "mean": mean, "low": mean - half, "high": mean + half}


def groups(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Each policy, as its values of the keys, with its rows of the table."""
    for values, rows in table.groupby(list(keys), sort=False) if keys else [((), table)]:
        yield dict(zip(keys, values, strict=True)), rows


def means(table: pd.DataFrame, keys: Sequence[str], figures: Sequence[str]) -> pd.DataFrame:
    """A row for each policy and figure, with its mean and interval."""
    rows = [
        policy | {"figure": name} | interval(part[name]) for policy, part in groups(table, keys) for name in figures
    ]
    return pd.DataFrame(rows, columns=[*keys, *INTERVAL])


def differences(table: pd.DataFrame, firsts: Mapping[str, Any], figures: Sequence[str]) -> pd.DataFrame:
    """Each policy less the one that has the first value of one key and is otherwise alike, seed by seed."""
    keys = list(firsts)
    by_policy = {tuple(policy.values()): part.set_index("seed") for policy, part in groups(table, keys)}
    rows = []
    for key in keys:
        for values, part in by_policy.items():
            policy = dict(zip(keys, values, strict=True))
            base = by_policy.get(tuple((policy | {key: firsts[key]}).values()))
            if base is not None and base is not part:
                change = policy | {"changed": key, "from": firsts[key]}
                rows += [change | {"figure": name} | interval(part[name] - base[name]) for name in figures]
    return pd.DataFrame(rows, columns=[*keys, "changed", "from", *INTERVAL])
