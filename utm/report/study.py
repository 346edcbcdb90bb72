"""The plots and the page of a study."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import reach
from utm.model.study_keys import Study
from utm.report.html import CHART_STYLE, figure_text, inline_svg, render
from utm.report.run_page import FIGURES

_LABELS = {key: (label, unit) for rows in FIGURES.values() for key, label, unit in rows}
_LABELS |= {"capacity_per_hour": ("Capacity", "flights an hour"), "interception.through": ("Rogues through", "")}
_SHOWN = (
    "capacity_per_hour",
    "fleet.within_promise",
    "fleet.mean_wait_s",
    "fleet.vehicle_use",
    "losses_of_separation",
    "mean_delay_s",
    "p95_delay_s",
    "denied",
    "detour",
    "mean_duration_s",
    "mean_energy_wh",
    "expected_fatalities",
    "noise_mean_db",
    "noise_gini",
    "nmac_per_hour",
    "platoon_share",
    "reserved_km3_s",
    "interception.through",
)
_TRADE_OFFS = (
    ("mean_delay_s", "losses_of_separation"),
    ("mean_duration_s", "expected_fatalities"),
    ("noise_mean_db", "noise_gini"),
    ("mean_delay_s", "detour"),
    ("mean_delay_s", "min_separation_m"),
)
_PANEL_INCHES = (4.4, 3.2)
_MOST_IN_LEGEND = 12


def study_charts(means: pd.DataFrame, keys: list[str], folder: Path) -> list[Figure]:
    """The charts of a study's `means` against its varied `keys`, each as a figure of its own for the page.

    They are also saved in the folder, together, as effects.png and trade-offs.png.
    """
    by_figure = {name: rows.reset_index(drop=True) for name, rows in _in_units(means).groupby("figure")}
    varying = [name for name, rows in by_figure.items() if rows["mean"].nunique() > 1]
    shown = [name for name in _SHOWN if name in varying] or [name for name in _SHOWN if name in by_figure][:3]
    effects = [partial(_effect, by_figure[name], keys, name) for name in shown]
    trade_offs = [partial(_trade_off, by_figure, keys, pair) for pair in _TRADE_OFFS if {*pair} <= {*varying}]
    charts = []
    with rc_context(CHART_STYLE):
        for name, panels in ("effects", effects), ("trade-offs", trade_offs):
            if panels:
                _sheet(panels).savefig(folder / f"{name}.png")
        for draw in effects + trade_offs:
            chart = Figure(_PANEL_INCHES, layout="constrained")
            draw(chart.add_subplot())
            charts.append(chart)
    return charts


def _sheet(panels: Sequence[Callable[[Axes], None]]) -> Figure:
    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    sheet = Figure(np.multiply(_PANEL_INCHES, (columns, rows)).tolist(), dpi=110, layout="constrained")
    for number, draw in enumerate(panels, 1):
        draw(sheet.add_subplot(rows, columns, number))
    return sheet


def _in_units(table: pd.DataFrame) -> pd.DataFrame:
    percent = table.figure.isin([key for key, (_, unit) in _LABELS.items() if unit == "%"])
    return table.assign(**{name: table[name] * np.where(percent, 100, 1) for name in ("mean", "low", "high")})


def _title(figure: str) -> str:
    return ", ".join(filter(None, _LABELS[figure]))


def _names(rows: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    """A label for each row, from its values of some keys."""

    def word(key: str, value: Any) -> str:
        return str(value)[:28] if isinstance(value, str) else f"{key.removeprefix('policy.')} {figure_text(value)}"

    return [", ".join(word(key, row[key]) for key in keys) or "all" for row in rows.to_dict("records")]


def _bars(rows: pd.DataFrame) -> Any:
    """Half the width of each row's confidence interval."""
    return np.nan_to_num((rows["high"] - rows["mean"]).to_numpy(float))


def _effect(rows: pd.DataFrame, keys: list[str], figure: str, axes: Axes) -> None:
    """Draws one figure against the first key that is a number, or else as a row for each policy."""
    across = next((key for key in keys if rows[key].dtype.kind in "if" and rows[key].nunique() > 1), None)
    axes.set_title(_title(figure))
    if across is None:
        axes.errorbar(rows["mean"], range(len(rows)), xerr=_bars(rows), fmt="o", capsize=4)
        axes.set_yticks(range(len(rows)), _names(rows, keys))
        axes.set_ylim(len(rows) - 0.5, -0.5)
        return
    lines = rows.groupby(np.array(_names(rows, [key for key in keys if key != across])), sort=False)
    for label, line in lines:
        line = line.sort_values(across)
        axes.errorbar(line[across], line["mean"], _bars(line), marker="o", capsize=3, label=f" {label}")
    axes.update_datalim([(rows[across].min(), 0)])
    axes.autoscale_view()
    axes.set(xlabel=across, ylim=(min(rows["mean"].min(), 0), None))
    if 1 < len(lines) <= _MOST_IN_LEGEND:
        axes.legend(frameon=False, fontsize=8)


def _trade_off(by_figure: Mapping[Any, pd.DataFrame], keys: list[str], pair: tuple[str, str], axes: Axes) -> None:
    across_name, up_name = pair
    across = by_figure[across_name]
    up = by_figure[up_name]
    for k, label in enumerate(_names(across, keys)):
        axes.errorbar(across["mean"][k], up["mean"][k], _bars(up)[k], _bars(across)[k], "o", label=f" {label}")
    axes.set(title=_title(up_name), xlabel=_title(across_name))
    if len(across) <= _MOST_IN_LEGEND:
        axes.legend(frameon=False, fontsize=8)


def _wide(table: pd.DataFrame, labels: list[str], signed: bool) -> pd.DataFrame:
    """A row for each policy, and a column for each of the main figures."""
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    for row in _in_units(table[table.figure.isin(_SHOWN)]).to_dict("records"):
        policy = {key: row[key] for key in labels}
        cells = rows.setdefault(tuple(policy.values()), policy | {"seeds": row["n"]})
        cells[_title(row["figure"])] = _estimate_text(row, signed)
    return pd.DataFrame(rows.values())


def _estimate_text(row: Mapping[Any, Any], signed: bool) -> str:
    """A mean with its interval. A `signed` one is a difference, and is starred if its interval leaves out zero."""
    text = figure_text(row["mean"])
    if signed and row["mean"] > 0:
        text = f"+{text}"
    if row["n"] > 1:
        text += f" ± {figure_text(row['high'] - row['mean'])}"
    if signed and (row["low"] > 0 or row["high"] < 0):
        text += " *"
    return text


def study_page(
    study: Study,
    tables: Mapping[str, pd.DataFrame],
    keys: list[str],
    charts: list[Figure],
    summaries: Sequence[Mapping[str, Any]],
    clean: bool,
    verdict: str,
) -> str:
    """The HTML of a study's report. `tables` are its CSV files by name, and `keys` those that it varies."""

    def gathered(key: str) -> list[str]:
        return list(dict.fromkeys(each for summary in summaries for each in summary[key]))[:50]

    results = tables["results"]
    return render(
        "study.html",
        name=study.name,
        question=study.question,
        runs=len(results),
        seeds=len(study.seeds),
        clean=clean,
        verdict=verdict,
        charts=map(inline_svg, charts),
        means=_wide(tables["means"], keys, signed=False),
        differences=_wide(tables["differences"], ["changed", "from", *keys], signed=True),
        searches=tables["capacity"],
        failures=results.loc[results.status == "failed", ["seed", *keys, "error"]],
        warnings=gathered("warnings"),
        credits=gathered("credits"),
        version=reach.__version__,
    )
