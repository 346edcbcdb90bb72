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
from utm.report.page import FIGURES
from utm.report.pages import CHART_STYLE, figure_text, inline_svg, render

_LABELS = {key: (label, unit) for rows in FIGURES.values() for key, label, unit in rows}
_LABELS |= {"capacity_per_hour": ("Capacity", "flights an hour"), "interception.through": ("Rogues through", "")}
_SHOWN = ("capacity_per_hour", "losses_of_separation", "mean_delay_s", "p95_delay_s", "denied", "detour")
_SHOWN += ("mean_duration_s", "mean_people_overflown", "platoon_share", "reserved_km3_s", "interception.through")  # type: ignore[assignment]
_TRADE_OFFS = (
    ("mean_delay_s", "losses_of_separation"),
    ("detour", "mean_people_overflown"),
    ("mean_delay_s", "detour"),
    ("mean_delay_s", "min_separation_m"),
)
_PANEL_INCHES, _MOST_IN_LEGEND = (4.4, 3.2), 12


def study_charts(means: pd.DataFrame, keys: list[str], folder: Path) -> list[Figure]:
    """Each as a figure of its own for the page. They are also saved together, as two pictures."""
    by_figure = {name: rows.reset_index(drop=True) for name, rows in _in_units(means).groupby("figure")}
    varying = [name for name, rows in by_figure.items() if rows["mean"].nunique() > 1]
    shown = [name for name in _SHOWN if name in varying] or [name for name in _SHOWN if name in by_figure][:3]
    sheets: dict[str, list[Callable[[Axes], None]]] = {
        "effects": [partial(_effect, by_figure[name], keys, name) for name in shown],
        "trade-offs": [partial(_trade_off, by_figure, keys, pair) for pair in _TRADE_OFFS if {*pair} <= {*varying}],
    }
    charts = []
    with rc_context(CHART_STYLE):
        for name, panels in ((name, panels) for name, panels in sheets.items() if panels):
            columns = min(len(panels), 3)
            shape = columns, math.ceil(len(panels) / columns)
            sheet = Figure(np.multiply(_PANEL_INCHES, shape).tolist(), dpi=110, layout="constrained")
            for number, draw in enumerate(panels, 1):
                charts.append(Figure(_PANEL_INCHES, layout="constrained"))
                draw(charts[-1].add_subplot())
                draw(sheet.add_subplot(shape[1], columns, number))
            sheet.savefig(folder / f"{name}.png")
    return charts


def _in_units(table: pd.DataFrame) -> pd.DataFrame:
    percent = table.figure.isin([key for key, (_, unit) in _LABELS.items() if unit == "%"])
    return table.assign(**{name: table[name] * np.where(percent, 100, 1) for name in ("mean", "low", "high")})


def _title(figure: str) -> str:
    return ", ".join(filter(None, _LABELS[figure]))


def _names(rows: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    def word(key: str, value: Any) -> str:
        return str(value)[:28] if isinstance(value, str) else f"{key.removeprefix('policy.')} {figure_text(value)}"

    return [", ".join(word(key, row[key]) for key in keys) or "all" for row in rows.to_dict("records")]


def _bars(rows: pd.DataFrame) -> Any:
    return np.nan_to_num((rows["high"] - rows["mean"]).to_numpy(float))


def _effect(rows: pd.DataFrame, keys: list[str], figure: str, axes: Axes) -> None:
    """Against the first key that is a number, if there is one."""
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
    axes.set(xlabel=across, ylim=(min(rows["mean"].min(), 0), None))
    if 1 < len(lines) <= _MOST_IN_LEGEND:
        axes.legend(frameon=False, fontsize=8)


def _trade_off(by_figure: Mapping[Any, pd.DataFrame], keys: list[str], pair: tuple[str, str], axes: Axes) -> None:
    across, up = (by_figure[name] for name in pair)
    for k, label in enumerate(_names(across, keys)):
        axes.errorbar(across["mean"][k], up["mean"][k], _bars(up)[k], _bars(across)[k], "o", label=f" {label}")
    axes.set(title=_title(pair[1]), xlabel=_title(pair[0]))
    if len(across) <= _MOST_IN_LEGEND:
        axes.legend(frameon=False, fontsize=8)


def _wide(table: pd.DataFrame, labels: list[str], signed: bool) -> pd.DataFrame:
    """A row for each policy, and a column for each of the main figures."""
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    for row in _in_units(table[table.figure.isin(_SHOWN)]).to_dict("records"):
        text = "+" * (signed and row["mean"] > 0) + figure_text(row["mean"])
        text += f" ± {figure_text(row['high'] - row['mean'])}" * (row["n"] > 1)
        text += " *" * (signed and (row["low"] > 0 or row["high"] < 0))
        cells = rows.setdefault(
            tuple(row[key] for key in labels), {key: row[key] for key in labels} | {"seeds": row["n"]}
        )
        cells[_title(row["figure"])] = text
    return pd.DataFrame(rows.values())


def study_page(
    study: Study,
    tables: Mapping[str, pd.DataFrame],
    keys: list[str],
    charts: list[Figure],
    summaries: Sequence[Mapping[str, Any]],
    clean: bool,
    verdict: str,
) -> str:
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
        **{
            key: list(dict.fromkeys(each for run in summaries for each in run[key]))[:50]
            for key in ("warnings", "credits")
        },
        version=reach.__version__,
    )
