"""Moving dots over a picture that is drawn once, as GIF or MP4."""

import shutil
import subprocess
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from numpy.typing import NDArray
from PIL import Image

from reach.storage import replacing
from utm.errors import InputError

_TRAIL_POINTS = 5


def frames(
    axes: Axes, tracks: Sequence[NDArray], times: NDArray, colors: Callable[[NDArray, NDArray], Any], trail: float
) -> Iterator[Image.Image]:
    """A track has rows of (t, x, y, z). `colors` gets the numbers of the tracks under way, and their heights."""
    figure = axes.get_figure(root=True)
    assert figure
    canvas, spans = FigureCanvasAgg(figure), np.array([track[[0, -1], 0] for track in tracks]).reshape(-1, 2)
    tails = axes.add_collection(LineCollection([], linewidth=1.2, animated=True), autolim=False)
    dots = axes.scatter([], [], s=30 if len(tracks) < 400 else 12, edgecolors="white", linewidths=0.5, animated=True)
    backing = {"facecolor": "white", "edgecolor": "none"}
    clock = axes.text(0.02, 0.98, "", transform=axes.transAxes, va="top", bbox=backing, animated=True)
    canvas.draw()
    ground = canvas.copy_from_bbox(figure.bbox)
    for t in times:
        up, past = np.flatnonzero((spans[:, 0] <= t) & (t <= spans[:, 1])), np.linspace(t - trail, t, _TRAIL_POINTS)
        points = np.array([[np.interp(past, tracks[k][:, 0], axis) for axis in tracks[k].T[1:]] for k in up.tolist()])
        points = points.reshape(len(up), 3, _TRAIL_POINTS).transpose(0, 2, 1)
        shades = colors(up, points[:, -1, 2])
        tails.set(segments=list(points[..., :2]), color=shades)
        dots.set(offsets=points[:, -1, :2], facecolor=shades)
        clock.set_text(f"t = {t:,.{0 if np.ptp(times) > 60 else 2}f} s, {len(up):,} in the air")
        canvas.restore_region(ground)
        for artist in tails, dots, clock:
            axes.draw_artist(artist)
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def animate(axes: Axes, tracks: Sequence[NDArray], path: Path, count: int = 60) -> None:
    """All of some tracks, each in a colour of its own."""
    times = np.linspace(min(each[0, 0] for each in tracks), max(each[-1, 0] for each in tracks), count)
    save(frames(axes, tracks, times, lambda up, _: [f"C{k}" for k in up], np.ptp(times) / 25), path, 10)


def require_format(path: Path) -> None:
    if path.suffix.lower() not in (".gif", ".mp4"):
        raise InputError(f"--out {path}: give a file that ends in .gif or .mp4.")
    if path.suffix.lower() == ".mp4":
        _ffmpeg()


def save(pictures: Iterable[Image.Image], path: Path, fps: float) -> None:
    first = next(pictures := iter(pictures))
    with replacing(path) as scratch:
        if path.suffix.lower() == ".gif":
            first.save(scratch, save_all=True, append_images=pictures, duration=round(1000 / fps), loop=0)
            return
        source = "-f", "rawvideo", "-pix_fmt", "rgb24", "-s", "{}x{}".format(*first.size), "-r", str(fps), "-i", "-"
        even = "-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white", "-pix_fmt", "yuv420p"
        command = [_ffmpeg(), "-loglevel", "error", *source, *even, str(scratch.resolve())]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as encoder:
            for picture in chain([first], pictures):
                encoder.stdin.write(picture.tobytes())  # type: ignore[union-attr]
        if encoder.returncode:
            raise OSError(f"ffmpeg ended with status {encoder.returncode}")


def _ffmpeg() -> str:
    try:
        import imageio_ffmpeg
    except ImportError as error:
        if found := shutil.which("ffmpeg"):
            return found
        raise InputError('MP4 needs ffmpeg: pip install "reach-utm[video]". A .gif needs nothing more.') from error
    return imageio_ffmpeg.get_ffmpeg_exe()
