"""Says which kinds of file an output folder holds, for a run's last message."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from rigpipe.output import layout
from rigpipe.output.options import OutputOptions

_MAX_LISTED = 6


def summarize(folder: Path, options: OutputOptions, views: Sequence[str]) -> list[str]:
    """Returns a line for each kind of file that is there, the panorama first."""

    def stills(names: Iterable[str], *suffixes: str) -> list[str]:
        return [
            f"{name}/*.{suffix}"
            for name in names
            for suffix in dict.fromkeys(suffixes)
            if any((folder / name).glob(f"*.{suffix}"))
        ]

    def files(*names: str) -> list[str]:
        return [name for name in names if (folder / name).exists()]

    if options.is_video:
        panoramas = files(layout.video(layout.PANORAMA, "mp4"))
        pictures = files(*(layout.video(name, options.format) for name in views))
    else:
        panoramas = stills([layout.PANORAMA], "jpg", options.format)
        pictures = stills(views, options.format)
    kinds = {
        "The panorama is": panoramas,
        "The views are": pictures,
        "Their masks are": files(*map(layout.mask, views)),
        "Hugin's project is": files(layout.PROJECT),
        "Its stills are": stills(views, options.still_suffix) if options.is_video else [],
        "The geometry is": files(layout.DESCRIPTION),
        "The run's records are": files(layout.MANIFEST, layout.VIDEO_INDEX, layout.RUN_SETTINGS),
        "What it could not make again is": files(layout.REPLACED),
    }
    return [f"{kind} in {_listed(folder, names)}" for kind, names in kinds.items() if names]


def _listed(folder: Path, names: Sequence[str]) -> str:
    more = len(names) - _MAX_LISTED
    paths = ", ".join(str(folder / name) for name in names[:_MAX_LISTED])
    return f"{paths} and {more} more" if more > 0 else paths
