"""Times the pipeline on a replay of the Fusion pair, beside one process and a LibRaw script."""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np
import rawpy

from benchmarks.protocols import fusion
from benchmarks.report import machine, print_table
from benchmarks.resources import ResourceUsage, measure
from rigpipe.rig.model import Rig
from tests.cluster import RIGPIPE, Cluster, until
from tests.rendering import replay


def one_process(rig: Rig, out: Path, kind: str) -> None:
    """Runs the pipeline's own decode, solve and write, with no transport."""
    replay(rig, out, overwrite=True, format=kind)


def libraw_script(rig: Rig, out: Path, kind: str) -> None:
    """Runs a user's typical script, less its denoiser: LibRaw's AHD, then a cubic remap a view."""
    cv2.setNumThreads(1)
    maps = np.load(rig.path.with_name("maps.npz"))
    maps = {view.name: maps[view.name] for view in rig.views}
    plain = [cv2.IMWRITE_TIFF_COMPRESSION, 1] if kind == "tiff" else []
    for camera in rig.cameras:
        for path in sorted((rig.path.parent / camera.name).iterdir()):
            with rawpy.imread(str(path)) as raw:
                rgb = raw.postprocess(
                    use_camera_wb=True, no_auto_bright=True, output_bps=16, user_flip=0
                )
            bgr = cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR)
            for view in (view for view in rig.views if view.camera == camera.name):
                (out / view.name).mkdir(parents=True, exist_ok=True)
                picture = cv2.remap(bgr, maps[view.name], None, cv2.INTER_CUBIC)
                cv2.imwrite(str(out / view.name / f"{path.stem}.{kind}"), picture, plain)


def save_maps(rig: Rig) -> None:
    """Stores each view's reverse map beside the rig file, for `libraw_script`."""
    maps = {}
    for view in rig.views:
        x, y = np.arange(view.size[0])[None], np.arange(view.size[1])[:, None]
        places = rig.camera(view.camera).project(view.projection.rays(x, y))
        maps[view.name] = np.nan_to_num(places, nan=-10).astype(np.float32)
    np.savez(rig.path.with_name("maps.npz"), **maps)


def timed(side: str, rig: Path, kind: str) -> ResourceUsage:
    """Measures one run of "pipeline", "one_process" or "libraw_script"."""
    out = rig.with_name("out")
    shutil.rmtree(out, ignore_errors=True)
    if side == "pipeline":
        return measure([*RIGPIPE, "run", rig, "--out", out, "--format", kind, "--workers", 2], out)
    return measure([sys.executable, "-m", "benchmarks.replay", "--side", side, rig, out, kind], out)


def compare(rig: Path, frames: int, kind: str, short: Path) -> list[str]:
    """Returns a format's row. `short` is the rig with one frame, whose cost counts as start-up."""
    timed("pipeline", short, kind)  # builds the tables and compiles the kernels
    sides = "pipeline", "one_process"
    pool, alone, script = (timed(side, rig, kind) for side in (*sides, "libraw_script"))
    pool_start, alone_start = (timed(side, short, kind) for side in sides)
    steady = (alone.seconds - alone_start.seconds) / (pool.seconds - pool_start.seconds)
    extra = 1 - (alone.cpu_seconds - alone_start.cpu_seconds) / (
        pool.cpu_seconds - pool_start.cpu_seconds
    )
    return [
        kind,
        *(f"{frames / each.seconds:.2f}" for each in (pool, alone, script)),
        f"{alone.seconds / pool.seconds:.2f}× ({steady:.2f}×)",
        f"{1 - alone.cpu_seconds / pool.cpu_seconds:.1%} ({extra:.1%})",
    ]


def memory(folder: Path, frames: int) -> list[str]:
    """Returns a row of each kind of node's peak memory, in MB."""
    peaks = timed("pipeline", fusion.write_rig(folder / f"memory{frames}", frames), "tiff").peaks
    return [str(frames), *(f"{peaks[kind]:.0f}" for kind in ("ingest", "worker", "collector"))]


def first_view_seconds(folder: Path) -> float:
    """Returns the median time from starting `rigpipe run` to a small rig's first picture."""
    # Imported late, so that the timed child processes do not load the simulator.
    from rigpipe.simulate.rig import write_simulated_rig
    from rigpipe.simulate.scene import smooth_scene

    rig, times = write_simulated_rig(folder, smooth_scene(), size=(640, 640), frames=2), []
    for attempt in range(4):  # the first warms the caches
        with Cluster(folder / "logs") as cluster:
            out, began = folder / f"out{attempt}", time.monotonic()
            cluster.start("run", "run", rig, "--out", out)
            until(lambda out=out: any(out.glob("*/000000.png")))
            times.append(time.monotonic() - began)
            cluster.wait("run")
    return float(np.median(times[1:]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=20)
    parser.add_argument("--formats", nargs="*", default=["tiff", "png"])
    parser.add_argument("--long", type=int, default=200, help="frames of the second memory run")
    parser.add_argument("--side", nargs=4, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.side:
        side, rig, out, kind = arguments.side
        run = one_process if side == "one_process" else libraw_script
        run(Rig.load(rig), Path(out), kind)
        return
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as name:
        folder, frames = Path(name), arguments.frames
        rig, short = fusion.write_rig(folder / "rig", frames), fusion.write_rig(folder / "short", 1)
        save_maps(Rig.load(rig))
        sides = ["pipeline, sets/s", "one process", "LibRaw + `cv2.remap`"]
        heads = ["format", *sides, "over one process (less start-up)", "extra CPU (less start-up)"]
        print_table(heads, (compare(rig, frames, kind, short) for kind in arguments.formats))
        if arguments.long:
            heads = ["frames", "ingest, peak MB", "worker", "collector"]
            print_table(heads, (memory(folder, count) for count in (frames, arguments.long)))
        seconds = first_view_seconds(folder / "small")
        print(f"A small rig's first view is on disk after {seconds:.1f} s.")


if __name__ == "__main__":
    main()
