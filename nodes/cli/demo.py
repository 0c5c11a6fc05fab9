"""`rigpipe demo`: runs the real pipeline on a simulated rig."""

from pathlib import Path
from typing import Annotated

import typer

from rigpipe.core.errors import InputError

from ..launch.options import MethodFlag, NetworkOptions, RunOptions
from ..wire.address import Address

_MARKER_FILE = ".rigpipe-demo"


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where everything goes.")] = Path("demo"),
    live: Annotated[
        bool, typer.Option("--live", help="Capture from simulated cameras in real time.")
    ] = False,
    seconds: Annotated[float, typer.Option(help="How long a live demo lasts.")] = 10.0,
    method: MethodFlag = "fast",
    monitor: Annotated[bool, typer.Option("--monitor", help="Serve the monitor page.")] = False,
) -> None:
    """Run the real pipeline on a simulated four-camera rig. It needs no hardware and no files.

    Leaves the noisy raws, the rig file, the views, a 360° photo, and a picture that compares
    rigpipe with demosaicking and then remapping.
    """
    from rigpipe.simulate.demo import write_demo_rig

    from ..launch.host import HostPlan, default_workers, run_here

    _claim(out)
    print("Rendering the scene through four simulated fisheyes.", flush=True)
    rig = write_demo_rig(out / "rig", live, seconds)
    # The comparison scores the views against the scene under the plain curve.
    options = RunOptions(
        method=method, tone="clip", panorama=not live, monitor=monitor, overwrite=True
    )
    plan = HostPlan(
        rig, Address(), options, NetworkOptions(), out, workers=default_workers(), quiet=True
    )
    if status := run_here(plan, None):
        raise typer.Exit(status)
    print(f"The rig file is {rig}")
    if not live:
        from rigpipe.simulate.comparison import write_comparison

        picture = out / "comparison.png"
        chain, joint = write_comparison(rig, out, picture)
        print(
            f"PSNR against the scene: demosaic then remap {chain:.1f} dB, rigpipe {joint:.1f} dB."
        )
        print(f"Open {picture} to see them side by side.")


def _claim(folder: Path) -> None:
    """Marks a folder as the demo's, which overwrites freely. Refuses one with a user's run."""
    ours = ("manifest.jsonl", "rig", "comparison.png")
    if not (folder / _MARKER_FILE).exists() and any((folder / name).exists() for name in ours):
        raise InputError(f"{folder} holds files that the demo would replace. Choose another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARKER_FILE).touch()
