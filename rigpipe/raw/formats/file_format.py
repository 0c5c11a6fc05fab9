"""Reads a file that has a header, a raw or a mosaic, with what the rig file adds to it."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rigpipe.core.settings import validate
from rigpipe.core.text import read_bytes
from rigpipe.raw.formats import decode, fits, images, refusals
from rigpipe.raw.formats.mosaic import mosaic_frame, pattern_warning
from rigpipe.raw.formats.refusals import Refusal
from rigpipe.raw.formats.sensor_keys import SensorKeys
from rigpipe.raw.frame import RawFrame, sites
from rigpipe.raw.metadata.shot_tags import capture_time
from rigpipe.raw.metadata.tags import is_plain_tiff_file
from rigpipe.raw.sensor.contrast import detail_gains


class FileFormat(SensorKeys):
    """Overrules what a source's files state, and supplies what they do not. No key is required."""

    @property
    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)

    def read(self, path: Path) -> RawFrame:
        """Decodes a raw, or a mosaic in a PNG, PGM, TIFF, BMP or FITS file. Raises InputError."""
        if kind := self._mosaic_kind(path):
            read = fits.read_fits if kind == "FITS" else images.read_image
            with refusals.naming(path):
                frame = mosaic_frame(
                    read(_contents(path)), path.name, self.cfa, self.black, self.white
                )
        else:
            levels = {key: value for key, value in self.given.items() if key in ("black", "white")}
            frame = self._with_pattern(decode.read_raw(path, **levels))
        gains = detail_gains(frame.samples, frame.info.cfa)
        return replace(frame, info=replace(self.with_color(frame.info), detail_gains=gains))

    def size_of(self, path: Path) -> tuple[int, int]:
        """Returns the (width, height) that `read` would give, without decoding the samples."""
        if kind := self._mosaic_kind(path):
            with refusals.naming(path):
                return (fits.fits_size if kind == "FITS" else images.image_size)(_contents(path))
        return decode.raw_size(path)

    def time_of(self, path: Path) -> int | None:
        """Returns the `taken_ns` that `read` would give, from the header alone. Raises nothing."""
        if not (kind := self._mosaic_kind(path)):
            return decode.raw_time(path)
        with suppress(OSError, Refusal), path.open("rb") as file:
            if kind == "FITS":
                return fits.fits_time(file)
            if kind == "TIFF":  # its DateTime is when it was saved, often by a converter
                return capture_time(file, original_only=True)
        return None

    def is_mosaic(self, path: Path) -> bool:
        return self._mosaic_kind(path) is not None

    def _mosaic_kind(self, path: Path) -> str | None:
        """Names the format of a file that is read as a mosaic. Only FITS can do without `cfa`."""
        with suppress(OSError, ValueError):
            if not path.is_file():
                return None
            with path.open("rb") as file:
                kind = refusals.picture_kind(file.read(32))
                if kind == "FITS" or (self.cfa and kind in refusals.MOSAIC_SUFFIXES.values()):
                    return kind
                is_raw = path.suffix.lower() in decode.RAW_SUFFIXES
                if self.cfa and not is_raw and is_plain_tiff_file(file):
                    return "TIFF"
        return None

    def _with_pattern(self, frame: RawFrame) -> RawFrame:
        info = frame.info
        if self.cfa is None or self.cfa == info.cfa:
            return frame
        order = [sites(info.cfa).index(site) for site in sites(self.cfa)]
        red, green, other_green, blue = self.black or (info.black[index] for index in order)
        info = replace(
            info,
            cfa=self.cfa,
            black=(red, green, other_green, blue),
            shading=info.shading and replace(info.shading, gains=info.shading.gains[order]),
            warnings=(*info.warnings, pattern_warning(self.cfa, info.cfa)),
        )
        return replace(frame, info=info)


def _contents(path: Path) -> bytes:
    return read_bytes(path, refusals.MAX_FILE_BYTES, "one frame")


def read_raw(path: str | os.PathLike[str], **keys: Any) -> RawFrame:
    """Decodes a raw file as a run does: the visible area as stored, with what its tags state.

    `keys` are those of a source in the rig file: `cfa`, `black`, `white`, `white_balance` and
    `matrix`. With `cfa`, an image file is read as a mosaic. Raises InputError.
    """
    return validate(FileFormat, keys, "read_raw").read(Path(path))
