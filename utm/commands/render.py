"""`utm render`: a film of a run or a demo."""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from numpy.typing import NDArray
from PIL import Image, ImageSequence

from utm.demos import DEMOS, run_demo
from utm.errors import InputError, suggest
from utm.formats.outputs import run_folder
from utm.formats.outputs.folders import prepare_folder
from utm.formats.outputs.plan_file import read_plan
from utm.report import animation
from utm.report.animation import PLACE, TIME
from utm.report.basemap import PANEL, STYLE, caption, draw_ground, frame, slide
from utm.report.map import ALTITUDE_COLORS, draw_highways, draw_verdict
from utm.routing import build_cost_map

_TRAIL_S = 20


def render(
    source: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    seconds: float = 15,
    fps: float = 12,
    start: float | None = None,
    end: float | None = None,
) -> None:
    """Makes a film, as a .gif or an .mp4 at the path `out`.

    Args:
        source: The folder of a run or a demo, or a demo's name.
        seconds, fps: The length of a run's film, and its frames a second.
        start, end: The seconds of the run to show. By default, all in which something flies.
    """
    folder, out = Path(source), Path(out)
    animation.require_format(out)
    if not (0 < fps <= 50 and 2 <= seconds * fps <= 20_000):
        raise InputError(f"{seconds:g} s at {fps:g} frames a second: give 2 to 20,000 frames, at most 50 a second.")
    prepare_folder(out.parent)
    if (folder / "summary.json").is_file():
        _render_run(folder, out, round(seconds * fps), fps, start, end)
    elif folder.is_dir():
        _convert(folder, folder, out)
    elif str(source) in DEMOS:
        with tempfile.TemporaryDirectory() as scratch:
            run_demo(str(source), Path(scratch))
            _convert(Path(scratch), source, out)
    else:
        raise InputError(
            f"{source}: this is not the folder of a run or a demo, nor a demo. {suggest(str(source), DEMOS)}"
        )


def _convert(folder: Path, name: object, out: Path) -> None:
    """A demo films itself, at its own pace."""
    films = [path for demo in DEMOS if (path := folder / f"{demo}.gif").is_file()]
    if len(films) != 1:
        raise InputError(f"{name}: it holds no run, and not one demo in which something moves. Give another.")
    with Image.open(films[0]) as film:
        pictures = [each.convert("RGB") for each in ImageSequence.Iterator(film)]
        animation.save(pictures, out, 1000 / film.info.get("duration", 100))


def _render_run(folder: Path, out: Path, count: int, fps: float, start: float | None, end: float | None) -> None:
    plan = read_plan(folder)
    summary = run_folder.read_summary(folder)
    ours = run_folder.read_tracks(folder)
    others = run_folder.read_other_traffic(folder)
    if not ours:
        raise InputError(f"{folder}: nothing flew in this run. Give another.")
    first = min(each[0, TIME] for each in ours)
    last = max(each[-1, TIME] for each in ours)
    start = first if start is None else start
    end = last if end is None else end
    if not (start < end and start < last and first < end and np.isfinite(end - start)):
        raise InputError(f"{folder}: flights are up from {first:g} to {last:g} s. Give a start and an end in between.")
    altitudes = plan.scenario.policy.altitudes_m
    scale = ScalarMappable(Normalize(min(altitudes[0], altitudes[-1] - 10), altitudes[-1]), ALTITUDE_COLORS)

    def colors(up: NDArray, heights: NDArray) -> Any:
        return np.where(up[:, None] < len(ours), scale.to_rgba(heights).reshape(-1, 4), (0, 0, 0, 1))

    with rc_context(STYLE):
        figure, axes = slide()
        figure.set_dpi(100 if out.suffix.lower() == ".mp4" else 75)
        legend = draw_ground(figure, axes, plan.scenario, plan.airspace, build_cost_map(plan.airspace, plan.scenario))
        legend += draw_highways(axes, plan.highways)
        bar = figure.colorbar(scale, figure.add_axes((PANEL, 0.245, 0.3, 0.018)), orientation="horizontal")
        bar.ax.set_title("Height, m. Other aircraft are black" if others else "Height, m", loc="left", fontsize=11)
        south_west = np.min([each[:, PLACE].min(axis=0) for each in ours], axis=0)
        north_east = np.max([each[:, PLACE].max(axis=0) for each in ours], axis=0)
        frame(axes, plan.airspace, np.array([south_west, north_east]))
        draw_verdict(figure, summary)
        caption(figure, plan.scenario, plan.airspace, legend, legend_top=0.5)
        pictures = animation.frames(axes, ours + others, np.linspace(start, end, count), colors, _TRAIL_S)
        animation.save(pictures, out, fps)
