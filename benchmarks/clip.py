"""Times a raw 4K dual-fisheye clip to a 360° video beside ffmpeg, and scores both pictures."""

import argparse
import re
import shutil
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from subprocess import DEVNULL

import numpy as np

from benchmarks.protocols import cases, clip
from benchmarks.report import machine, print_table
from benchmarks.resources import ENVIRONMENT, ResourceUsage, measure
from rigpipe.core.arrays import Array
from rigpipe.geometry.pose import rotation
from rigpipe.geometry.views import Equirect
from rigpipe.methods.registry import get_method
from rigpipe.render.region.cutting import PanoramaCutter
from rigpipe.rig.model import Rig
from rigpipe.simulate.demo import write_demo_rig
from rigpipe.simulate.rig import render_view
from rigpipe.simulate.scene import demo_scene
from tests.cluster import RIGPIPE, until

SIZE = 2 * clip.SIDE, clip.SIDE
BALANCE = np.float32([2.03, 1, 1.65])  # as the clip's rig file and the ffmpeg chain have it
TO_VIDEO = "--format", "mp4", "--only-panorama"
REALTIME = "--method", "realtime"
Contender = Callable[..., ResourceUsage]
_SCORED_FRAMES = 8


def run(folder: Path, *flags: object, program: tuple[str, ...] = RIGPIPE) -> ResourceUsage:
    out = folder / "out"
    shutil.rmtree(out, ignore_errors=True)
    return measure([*program, "run", folder / "rig.toml", "--out", out, *flags], out)


def contenders(folder: Path, other: str | None, ffmpegs: Sequence[str]) -> dict[str, Contender]:
    """Returns what makes a video of the clip in `folder`, by name. The last is the peer."""
    ours = {
        "realtime": REALTIME,
        "realtime, 960x480": (*REALTIME, "--size", "960x480"),
        "fast": (),
    }
    found = {name: partial(run, folder, *TO_VIDEO, *flags) for name, flags in ours.items()}
    if other:
        found[other] = partial(run, folder, *TO_VIDEO, program=(other,))
    for program in (*ffmpegs, "ffmpeg"):
        found[program] = partial(_run_ffmpeg, folder, program)
    return dict(found)


def _run_ffmpeg(folder: Path, program: str, *flags: object) -> ResourceUsage:
    (out := folder / "out").mkdir(exist_ok=True)
    usage = measure(clip.ffmpeg_chain(folder, program))
    (folder / "ffmpeg.mp4").replace(out / "panorama.mp4")
    return usage


def speed(folder: Path, frames: int, rounds: int, found: Mapping[str, Contender]) -> None:
    """Prints the medians of alternating runs, and then what each of rigpipe's nodes took."""
    runs, sizes, starts = defaultdict[str, list[ResourceUsage]](list), {}, {}
    for name, contender in found.items():
        if "ffmpeg" not in name:  # the first run builds the tables and compiles the kernels
            starts[name] = [contender("--frames", 1).cpu_seconds for _ in range(1 + rounds)][1:]
    for name, contender in [*found.items()] * rounds:
        runs[name].append(contender())
        sizes[name] = (folder / "out" / "panorama.mp4").stat().st_size

    def row(name: str) -> list[str]:
        ratios = [
            peer.seconds / own.seconds for own, peer in zip(runs[name], runs["ffmpeg"], strict=True)
        ]
        return [
            name,
            f"{frames / median(each.seconds for each in runs[name]):.2f}",
            f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
            f"{median(each.cpu_seconds for each in runs[name]) / frames * 1e3:.0f}",
            f"{median(starts[name]):.2f}" if name in starts else "",
            f"{sizes[name] / 1e6:.1f}",
        ]

    heads = "frames a second", "over ffmpeg", "CPU ms a frame", "CPU s for one frame", "MB"
    print_table(["", *heads], map(row, found))
    print_table(
        ["", "node", "CPU ms a frame, start-up included", "busiest thread", "peak MB"],
        (
            [
                name,
                kind,
                f"{sum(last.threads[kind].values()) / frames * 1e3:.0f}",
                f"{max(last.threads[kind].values()) / frames * 1e3:.0f}",
                f"{last.peaks[kind]:.0f}",
            ]
            for name, last in ((name, runs[name][-1]) for name in starts)
            for kind in ("ingest", "worker", "collector")
        ),
    )


def tables(folder: Path) -> None:
    """Prints the time to make a 4K panorama's tiles, and the disk that a 16K one's take."""
    rig, method = Rig.load(folder / "rig.toml"), get_method("realtime")
    cameras, times = [(camera, SIZE[::-1]) for camera in rig.cameras], []
    for turn in range(6):
        began = time.process_time()
        if turn < 2:  # the first loads the kernels
            cutter = PanoramaCutter(cameras, SIZE, method, parallax=True)
        cutter.turn(rotation(10 * turn, 7 * turn, 3 * turn))
        list(cutter.tiles())
        times.append((time.process_time() - began) * 1e3)
    print(f"A 4K panorama's tiles take {times[1]:.0f} ms, and {median(times[2:]):.0f} when turned.")
    with tempfile.TemporaryDirectory() as cache:
        command = [*RIGPIPE, "prepare", folder / "rig.toml", "--size", "16384x8192"]
        subprocess.run(
            command, env=ENVIRONMENT | {"RIGPIPE_CACHE": cache}, check=True, stdout=DEVNULL
        )
        size = sum(path.stat().st_size for path in Path(cache).rglob("*.tiles"))
    print(f"With a 16K panorama, all of the rig's tables take {size / 1e6:.0f} MB.\n")


def layers(folder: Path, frames: int, other: str | None) -> None:
    """Times the clip to two TIFF layers, beside another release's `rigpipe` if one is given."""
    for program in (RIGPIPE, *([(other,)] if other else [])):
        run(folder, "--format", "tiff", "--frames", 1, program=program)
        seconds = run(folder, "--format", "tiff", program=program).seconds
        name = "rigpipe" if program is RIGPIPE else other
        print(f"To two TIFF layers, {name}: {frames / seconds:.2f} frames a second.")


def temporal(folder: Path, rounds: int) -> None:
    """Times the clip with four neighbours, beside the same with none."""
    for method in "realtime", "fast":
        flags = *TO_VIDEO, "--method", method, "--temporal"
        run(folder, *flags, 4, "--frames", 2)
        runs = [[run(folder, *flags, n) for n in (0, 4)] for _ in range(rounds)]
        ratio = median(four.seconds / none.seconds for none, four in runs)
        peak = max(four.peaks["worker"] for _, four in runs)
        print(
            f"{method}: --temporal 4 takes {ratio:.2f}× as long; a worker's peak is {peak:.0f} MB."
        )


def memory(folder: Path, frames: int, times: int) -> None:
    """Prints each node's peak memory over the clip, repeated so many times."""
    long = folder / "long"
    long.mkdir()
    for number in range(times):
        (long / f"{number}.raw").symlink_to(folder / "clip.raw")
    (long / "rig.toml").write_text((folder / "rig.toml").read_text().replace("clip.raw", "*.raw"))
    peaks = run(long, *TO_VIDEO, *REALTIME).peaks
    sizes = ", ".join(f"{kind} {peaks[kind]:.0f}" for kind in ("ingest", "worker", "collector"))
    print(f"Peak MB over {frames * times} frames: {sizes}.")


def first_start(folder: Path, other: str | None, rounds: int) -> None:
    """Prints the seconds until the demo's rig has a view on disk, with empty caches."""
    rig, programs = write_demo_rig(folder, False, 0), [RIGPIPE, *([(other,)] if other else [])]
    seconds: dict[tuple[str, ...], list[float]] = {program: [] for program in programs}
    for program in programs * rounds:
        with tempfile.TemporaryDirectory() as name:
            caches, out = {"RIGPIPE_CACHE": name, "NUMBA_CACHE_DIR": name}, Path(name, "out")
            command, began = [*program, "run", rig, "--out", out], time.monotonic()
            with subprocess.Popen(
                command, env=ENVIRONMENT | caches, stdout=DEVNULL, stderr=DEVNULL
            ):
                until(lambda out=out: any(out.glob("*/000000.png")))
                seconds[program].append(time.monotonic() - began)
    for program, each in seconds.items():
        name = "rigpipe" if program is RIGPIPE else other
        print(f"First view with empty caches, {name}: {median(each):.1f} s.")


def write_simulated_clip(folder: Path) -> Array:
    """Films the demo's scene as the clip is filmed, and returns the last frame's true panorama.

    Its lenses have no vignetting or aberration, which the ffmpeg chain does not correct.
    """
    path = clip.write_clip(folder, 0)
    path.write_text(re.sub(r"(vignetting|aberration) = .*\n", "", path.read_text()))
    pixels = np.stack(np.meshgrid(*map(np.arange, SIZE)), axis=-1)
    halves = zip(Rig.load(path).cameras, np.hsplit(pixels, 2), strict=True)
    rays = np.hstack([camera.unproject(half) for camera, half in halves]).astype(np.float32)
    inside = np.isfinite(rays[..., 0])
    rays[~inside] = 1
    scene, rng = demo_scene(SIZE[0]), np.random.default_rng(0)
    with open(folder / "clip.raw", "wb") as file:
        for frame in range(1 - _SCORED_FRAMES, 1):
            turned = rays @ rotation(roll=0.1 * frame).astype(np.float32)
            rgb = np.vstack([scene(strip) for strip in np.array_split(turned, 16)])
            bayer = cases.mosaic(rgb.clip(0, 1) / BALANCE) * inside
            bayer += np.sqrt(clip.SHOT * bayer + clip.READ) * rng.standard_normal(bayer.shape, "f4")
            levels = np.rint(clip.BLACK + bayer * (clip.WHITE - clip.BLACK))
            file.write(levels.clip(0, clip.WHITE).astype("<u2").data)
    return render_view(scene, Equirect(SIZE)).clip(0, 1)


def last_frame(video: Path) -> Array:
    """Decodes a video's last frame to RGB from 0 to 1, by the matrix that it is tagged with."""
    select = "-vf", rf"select=eq(n\,{_SCORED_FRAMES - 1})", "-frames:v", "1"
    scale = "-sws_flags", "bicubic+accurate_rnd+full_chroma_int", "-pix_fmt", "rgb24"
    command = ["ffmpeg", "-v", "error", "-i", str(video), *select, *scale, "-f", "rawvideo", "-"]
    return np.frombuffer(subprocess.check_output(command), np.uint8).reshape(*SIZE[::-1], 3) / 255


def picture(folder: Path, other: str | None) -> None:
    """Scores each side's video against the true panorama, under that side's own tone curve."""
    linear, found = write_simulated_clip(folder), contenders(folder, other, ())

    def score(name: str) -> list[str]:
        found[name]("--tone", "clip")
        frame, truth = last_frame(folder / "out" / "panorama.mp4"), cases.srgb(linear)
        if name == "ffmpeg":  # v360 takes the right half of a frame for the front
            frame, truth = np.roll(frame, SIZE[0] // 2, 1), linear ** (1 / 2.2)
        return [name, f"{cases.psnr(frame, truth):.2f}"]

    print_table(["", "PSNR in dB"], (score(name) for name in found if "960" not in name))


def main() -> None:
    parts = "speed", "picture", "tables", "layers", "temporal", "memory", "start"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--frames", type=int, default=90)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--beside", metavar="RIGPIPE", help="another release's command to compare")
    parser.add_argument(
        "--ffmpeg", nargs="+", default=(), metavar="PATH", help="more builds to time"
    )
    arguments = parser.parse_args()
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as name:
        folder, frames = Path(name), arguments.frames
        if set(arguments.only) - {"picture", "start"}:
            clip.write_clip(folder, frames)
        if "speed" in arguments.only:
            found = contenders(folder, arguments.beside, arguments.ffmpeg)
            speed(folder, frames, arguments.rounds, found)
        if "tables" in arguments.only:
            tables(folder)
        if "picture" in arguments.only:
            picture(folder / "simulated", arguments.beside)
        if "layers" in arguments.only:
            layers(folder, frames, arguments.beside)
        if "temporal" in arguments.only:
            temporal(folder, arguments.rounds)
        if "memory" in arguments.only:
            memory(folder, frames, 10)
        if "start" in arguments.only:
            first_start(folder / "demo", arguments.beside, arguments.rounds)


if __name__ == "__main__":
    main()
