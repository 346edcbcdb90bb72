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

from reach.runtime.storage import replacing
from utm.errors import InputError
from utm.model.geometry import XY, Z

# A track is an array with a row for each sample. These are its columns.
TIME = 0
PLACE = slice(1, 3)
POSITION = slice(1, 4)
_TRAIL_POINTS = 5


def frames(
    axes: Axes, tracks: Sequence[NDArray], times: NDArray, colors: Callable[[NDArray, NDArray], Any], trail: float
) -> Iterator[Image.Image]:
    """The picture at each of `times`: a dot for each track under way, with a tail `trail` seconds long.

    A track has rows of (t, x, y, z). `colors` is given the numbers of the tracks under way, and their heights.
    """
    figure = axes.get_figure(root=True)
    assert figure
    canvas = FigureCanvasAgg(figure)
    tails = axes.add_collection(LineCollection([], linewidth=1.2, animated=True), autolim=False)
    dots = axes.scatter([], [], s=30 if len(tracks) < 400 else 12, edgecolors="white", linewidths=0.5, animated=True)
    backing = {"facecolor": "white", "edgecolor": "none"}
    clock = axes.text(0.02, 0.98, "", transform=axes.transAxes, va="top", bbox=backing, animated=True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    starts = np.array([track[0, TIME] for track in tracks])
    ends = np.array([track[-1, TIME] for track in tracks])
    decimals = 0 if np.ptp(times) > 60 else 2
    for t in times:
        under_way = np.flatnonzero((starts <= t) & (t <= ends))
        past = np.linspace(t - trail, t, _TRAIL_POINTS)
        trails = np.reshape([_positions(tracks[k], past) for k in under_way.tolist()], (-1, _TRAIL_POINTS, 3))
        shades = colors(under_way, trails[:, -1, Z])
        tails.set(segments=list(trails[..., XY]), color=shades)
        dots.set(offsets=trails[:, -1, XY], facecolor=shades)
        clock.set_text(f"t = {t:,.{decimals}f} s, {len(under_way):,} in the air")
        canvas.restore_region(background)
        for artist in tails, dots, clock:
            axes.draw_artist(artist)
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _positions(track: NDArray, times: NDArray) -> NDArray:
    return np.column_stack([np.interp(times, track[:, TIME], axis) for axis in track[:, POSITION].T])


def animate(axes: Axes, tracks: Sequence[NDArray], path: Path, count: int = 60) -> None:
    """Films the whole of some tracks in `count` frames, each track in a colour of its own."""
    times = np.linspace(min(each[0, TIME] for each in tracks), max(each[-1, TIME] for each in tracks), count)
    pictures = frames(axes, tracks, times, lambda numbers, _: [f"C{k}" for k in numbers], trail=np.ptp(times) / 25)
    save(pictures, path, fps=10)


def require_format(path: Path) -> None:
    """Refuses a path that no film can be saved to, before the work of drawing it."""
    if path.suffix.lower() not in (".gif", ".mp4"):
        raise InputError(f"--out {path}: give a file that ends in .gif or .mp4.")
    if path.suffix.lower() == ".mp4":
        _ffmpeg()


def save(pictures: Iterable[Image.Image], path: Path, fps: float) -> None:
    """Writes pictures as a film, in the format of the path's suffix."""
    rest = iter(pictures)
    first = next(rest)
    with replacing(path) as scratch:
        if path.suffix.lower() == ".gif":
            first.save(scratch, save_all=True, append_images=rest, duration=round(1000 / fps), loop=0)
        else:
            _encode(chain([first], rest), first.size, scratch, fps)


def _encode(pictures: Iterable[Image.Image], size: tuple[int, int], path: Path, fps: float) -> None:
    width, height = size
    source = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", f"{width}x{height}", "-r", str(fps), "-i", "-"]
    even_sides = ["-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white", "-pix_fmt", "yuv420p"]
    command = [_ffmpeg(), "-loglevel", "error", *source, *even_sides, str(path.resolve())]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as encoder:
        assert encoder.stdin
        for picture in pictures:
            encoder.stdin.write(picture.tobytes())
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
