"""Makes the pictures in docs/images. The plot needs `quality` and `speed` to have been run."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import cv2
import numpy as np

from benchmarks import data
from benchmarks.contenders import add_choices, chosen, prepare
from benchmarks.protocols.peers import CHAINS, OPENCV_DENOISING, OPENCV_PLAIN
from benchmarks.report import load_results
from rigpipe import Rectifier
from rigpipe.core.arrays import Array, Float32
from rigpipe.geometry.lenses import lens_from_table
from rigpipe.geometry.views import Pinhole
from rigpipe.raw.frame import FrameInfo
from rigpipe.simulate.collage import caption, detailed_squares, enlarge, grid, save_picture
from rigpipe.simulate.comparison import write_comparison
from rigpipe.simulate.demo import write_demo_rig
from rigpipe.simulate.rig import camera_rays, fisheye, render_view
from rigpipe.simulate.scene import Scene, demo_scene, panorama_scene
from rigpipe.simulate.sensor import render_mosaic
from tests.cluster import RIGPIPE

FIGURES = ("plot", "crops", "temporal", "before-after")
_PLOTTED = ("York σ15", "Kodak σ15", "Kodak σ0", "McMaster σ5")
_CROP, _ZOOM, _NOISE = 56, 4, 15 / 255
_SENSOR, _PANORAMA_WIDTH = (1024, 1024), 2048


def plot(path: Path) -> None:
    """Plots PSNR against speed, from the results that `quality` and `speed` stored."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise SystemExit("The plot needs matplotlib: pip install -e '.[benchmarks]'") from None

    quality, speed = load_results("quality"), load_results("speed")
    names = [name for name in speed if name in quality]
    if not names:
        raise SystemExit(
            "Run `python -m benchmarks.quality` and `python -m benchmarks.speed` first."
        )
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    figure.supxlabel("million output pixels a second, on one core")
    figure.supylabel("PSNR in dB")
    for axes, protocol in zip(figure.subplots(2, 2).flat, _PLOTTED, strict=True):
        for name, marker in zip(names, "sD^voPX*", strict=False):
            point = speed[name]["megapixels"], quality[name][protocol]["psnr"]
            color = "#666666" if name in CHAINS else "#c2410c"
            axes.plot(*point, marker, color=color, markersize=8)
            # The two OpenCV chains can score alike, so one label goes below its point.
            lift = -15 if name == OPENCV_PLAIN else 8
            words = name.removesuffix(" chain")
            axes.annotate(words, point, (0, lift), textcoords="offset points", ha="center", c=color)
        axes.set(title=protocol, xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.margins(0.16)
        axes.grid(alpha=0.25)
    figure.savefig(path, dpi=100)


def crops(path: Path, names: list[str]) -> None:
    """Draws enlarged crops of the demo scene and a Poly Haven panorama, via a fisheye at σ15."""
    encoded = np.fromfile(data.find("pano/venice_sunset.jpg"), np.uint8)
    photograph = np.asarray(cv2.imdecode(encoded, cv2.IMREAD_REDUCED_COLOR_2))[..., ::-1]
    columns = {name: [caption(name, _CROP * _ZOOM)] for name in ["Scene", *names]}
    for scene, yaw in (demo_scene(_PANORAMA_WIDTH), 0), (panorama_scene(photograph), -110):
        truth, bayer, x, y = _simulate(scene, Pinhole((672, 504), 90, yaw, pitch=10))
        pictures = {name: prepare(name, x, y, _SENSOR)(bayer, _NOISE) for name in names}
        for name, picture in {"Scene": truth, **pictures}.items():
            columns[name] += _enlarged(picture, truth)
    save_picture(path, grid(list(columns.values())))


def temporal(path: Path) -> None:
    """Draws enlarged crops of a frame of a slow pan at σ15, alone and with the four before it."""
    scene = demo_scene(_PANORAMA_WIDTH)
    frames = [_simulate(scene, Pinhole((672, 504), 90, 0.4 * n, pitch=10), n) for n in range(5)]
    (truth, bayer, x, y), earlier = frames[0], [frame[1] for frame in frames[1:]]
    pictures, columns = {"Scene": truth}, []
    for name in ("fast", "best"):
        rectify = Rectifier(x, y, _SENSOR, method=name)
        pictures[name] = rectify(bayer, _NOISE)
        pictures[f"{name}, temporal 4"] = rectify(bayer, _NOISE, earlier)
    for name, picture in pictures.items():
        columns.append([caption(name, _CROP * _ZOOM), *_enlarged(picture, truth)])
    save_picture(path, grid(columns))


def _enlarged(picture: Array, truth: Float32) -> list[Array]:
    coded = np.rint(picture.clip(0, 1) * 255).astype(np.uint8)
    return [enlarge(coded, each, _CROP * _ZOOM) for each in detailed_squares(truth, _CROP, count=2)]


def before_after(path: Path) -> None:
    """Draws the comparison that `rigpipe demo` makes."""
    with tempfile.TemporaryDirectory() as folder:
        rig, views = write_demo_rig(Path(folder)), Path(folder) / "views"
        command = [*RIGPIPE, "run", str(rig), "--out", str(views), "--tone", "clip"]
        subprocess.run(command, check=True)
        write_comparison(rig, views, path)


def _simulate(scene: Scene, view: Pinhole, seed: int = 0) -> tuple[Float32, Array, Array, Array]:
    """Returns the truth, mosaic and map. As in the protocols, noise is added to display values."""

    def display_values(rays: Array) -> Float32:
        return np.asarray(scene(rays).clip(0, 1) ** (1 / 2.2))

    lens = fisheye(_SENSOR, 180)
    rays_of = camera_rays(lens, (view.yaw, view.pitch, view.roll))
    clean = render_mosaic(display_values, rays_of, _SENSOR, FrameInfo("RGGB", (0, 0, 0, 0), 1))
    bayer = clean + np.random.default_rng(seed).normal(0, _NOISE, clean.shape).astype(np.float32)
    rows, columns = np.indices(view.size[::-1])
    ahead = Pinhole(view.size, view.fov).rays(columns, rows)
    x, y = np.moveaxis(lens_from_table(dict(lens), "the figure's lens").project(ahead), -1, 0)
    return render_view(display_values, view), bayer, x.astype(np.float32), y.astype(np.float32)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=FIGURES, default=FIGURES)
    parser.add_argument("--out", type=Path, default=data.ROOT / "docs" / "images")
    add_choices(parser)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    if "plot" in arguments.only:
        plot(arguments.out / "quality-speed.png")
    if "crops" in arguments.only:
        crops(arguments.out / "crops.png", chosen(arguments, [OPENCV_PLAIN, OPENCV_DENOISING]))
    if "temporal" in arguments.only:
        temporal(arguments.out / "temporal.png")
    if "before-after" in arguments.only:
        before_after(arguments.out / "before-after.jpg")


if __name__ == "__main__":
    main()
