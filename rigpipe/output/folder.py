"""A run's output folder: its stills or videos, the panorama, and the files for a stitcher."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from rigpipe.arrays import Array, Float64, Mask
from rigpipe.files.atomic import remove_unfinished
from rigpipe.geometry.views import View
from rigpipe.output import layout
from rigpipe.output.options import FORMATS, OutputOptions
from rigpipe.output.stills import write_still
from rigpipe.output.viewset import ViewSet

__all__ = ["FORMATS", "OutputFolder", "OutputOptions"]


class OutputFolder:
    def __init__(
        self,
        folder: Path,
        views: Sequence[View],
        alphas: Mapping[str, Mask],
        options: OutputOptions,
        axes: Mapping[str, Float64],
    ) -> None:
        self.folder, self.options = Path(folder), options
        self._views, self._alphas, self._axes = views, alphas, axes

    @property
    def needs_sets(self) -> bool:
        return self.options.is_video or self.options.panorama

    def write_handoff(self) -> None:
        pass

    def write_view(self, frame: int, name: str, pixels: Array) -> None:
        if not self.options.is_video:
            path = self.folder / layout.still(name, frame, self.options.format)
            write_still(path, pixels, self._alphas[name], self.options.color)

    def write_set(self, viewset: ViewSet) -> None:
        pass

    def has_frame(self, frame: int, names: Iterable[str]) -> bool:
        return all(
            (self.folder / layout.still(name, frame, self.options.format)).is_file()
            for name in names
        )

    def resume(self) -> int | None:
        for view in self._views:
            remove_unfinished(self.folder / view.name)
        return None

    def clear(self) -> None:
        pass

    def close(self) -> None:
        pass
