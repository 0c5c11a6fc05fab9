"""Times a raw 4K dual-fisheye clip to a 360° video beside ffmpeg, and scores both pictures."""

import argparse
import re
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from subprocess import DEVNULL

import numpy as np

from benchmarks.protocols import cases, clip
from benchmarks.report import machine, print_table
from benchmarks.resources import ENVIRONMENT, ResourceUsage, measure
from rigpipe.core.arrays import Array
from rigpipe.geometry.pose import rotation
from rigpipe.geometry.views import Equirect
from rigpipe.rig.model import Rig
from rigpipe.simulate.demo import write_demo_rig
from rigpipe.simulate.rig import render_view
from rigpipe.simulate.scene import demo_scene
from tests.cluster import RIGPIPE, until

SIZE = 2 * clip.SIDE, clip.SIDE
BALANCE = np.float32([2.03, 1, 1.65])  # as the clip's rig file and the ffmpeg chain have it
TO_VIDEO = "--format", "mp4", "--only-panorama"
_SCORED_FRAMES = 8


def run(folder: Path, *flags: object, program: tuple[str, ...] = RIGPIPE) -> ResourceUsage:
    out = folder / "out"
    shutil.rmtree(out, ignore_errors=True)
    return measure([*program, "run", folder / "rig.toml", "--out", out, *flags], out)


def speed(folder: Path, frames: int, rounds: int) -> None:
    """Prints the median of alternating runs, and then what each of rigpipe's nodes took."""
    run(folder, *TO_VIDEO, "--frames", 1)  # builds the tables and compiles the kernels
    pairs = [(run(folder, *TO_VIDEO), measure(clip.ffmpeg_chain(folder))) for _ in range(rounds)]
    ours, peers = zip(*pairs, strict=True)
    ratios = sorted(peer.seconds / own.seconds for own, peer in pairs)
    print_table(
        ["", "frames a second", "CPU s a frame"],
        (
            [
                name,
                f"{frames / statistics.median(each.seconds for each in runs):.2f}",
                f"{statistics.median(each.cpu_seconds for each in runs) / frames:.3f}",
            ]
            for name, runs in (("rigpipe", ours), ("ffmpeg", peers))
        ),
    )
    median, spread = statistics.median(ratios), f"{ratios[0]:.2f} to {ratios[-1]:.2f}"
    print(f"rigpipe is {median:.2f}× as fast ({spread}).\n")
    last = ours[-1]
    print_table(
        ["node", "CPU ms a frame, start-up included", "busiest thread", "peak MB"],
        (
            [
                kind,
                f"{sum(last.threads[kind].values()) / frames * 1e3:.0f}",
                f"{max(last.threads[kind].values()) / frames * 1e3:.0f}",
                f"{last.peaks[kind]:.0f}",
            ]
            for kind in ("ingest", "worker", "collector")
        ),
    )


def layers(folder: Path, frames: int, other: str | None) -> None:
    """Times the clip to two TIFF layers, beside another release's `rigpipe` if one is given."""
    for program in (RIGPIPE, *([(other,)] if other else [])):
        run(folder, "--format", "tiff", "--frames", 1, program=program)
        seconds = run(folder, "--format", "tiff", program=program).seconds
        name = "rigpipe" if program is RIGPIPE else other
        print(f"To two TIFF layers, {name}: {frames / seconds:.2f} frames a second.")


def temporal(folder: Path, rounds: int) -> None:
    """Times the clip with four neighbours, beside the same with none."""
    run(folder, *TO_VIDEO, "--temporal", 4, "--frames", 2)
    runs = [[run(folder, *TO_VIDEO, "--temporal", n) for n in (0, 4)] for _ in range(rounds)]
    ratio = statistics.median(four.seconds / none.seconds for none, four in runs)
    print(f"--temporal 4 takes {ratio:.2f}× as long as --temporal 0.")
    peaks = (f"{kind} {max(four.peaks[kind] for _, four in runs):.0f}" for kind in runs[0][1].peaks)
    print(f"Its peak memory in MB: {', '.join(peaks)}.\n")


def memory(folder: Path, frames: int, times: int) -> None:
    """Prints each node's peak memory over the clip, repeated so many times."""
    long = folder / "long"
    long.mkdir()
    for number in range(times):
        (long / f"{number}.raw").symlink_to(folder / "clip.raw")
    (long / "rig.toml").write_text((folder / "rig.toml").read_text().replace("clip.raw", "*.raw"))
    peaks = run(long, *TO_VIDEO).peaks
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
        print(f"First view with empty caches, {name}: {statistics.median(each):.1f} s.")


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
    linear = write_simulated_clip(folder)
    srgb = np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    run(folder, *TO_VIDEO, "--tone", "clip")
    pairs = {"rigpipe": (last_frame(folder / "out" / "panorama.mp4"), srgb)}
    if other:
        run(folder, "--format", "mp4", "--panorama", program=(other,))
        pairs[other] = last_frame(folder / "out" / "panorama.mp4"), srgb
    subprocess.run(clip.ffmpeg_chain(folder), check=True)
    # v360 takes the right half of a frame for the front.
    pairs["ffmpeg"] = (
        np.roll(last_frame(folder / "ffmpeg.mp4"), SIZE[0] // 2, 1),
        linear ** (1 / 2.2),
    )
    print_table(["", "PSNR in dB"], ([n, f"{cases.psnr(*pair):.2f}"] for n, pair in pairs.items()))


def main() -> None:
    parts = "speed", "picture", "layers", "temporal", "memory", "start"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--frames", type=int, default=90)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--beside", metavar="RIGPIPE", help="another release's command to compare")
    arguments = parser.parse_args()
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as name:
        folder, frames = Path(name), arguments.frames
        if set(arguments.only) - {"picture", "start"}:
            clip.write_clip(folder, frames)
        if "speed" in arguments.only:
            speed(folder, frames, arguments.rounds)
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
