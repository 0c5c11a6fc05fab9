"""Writes a mosaic to an image file, in each way that cameras' programs do."""

import cv2
import numpy as np
import tifffile
from PIL import Image


def scene(shape=(96, 128)):
    """Returns 12-bit RGGB samples of a ramp, with a sensor's green cast."""
    light = np.linspace(0.1, 1, shape[1]) * np.random.default_rng(0).uniform(0.9, 1, shape)
    return (
        256 + 3800 * light * np.tile([[0.5, 1], [1, 0.7]], np.divide(shape, 2).astype(int))
    ).astype(np.uint16)


def fits_header(**keys):
    cards = []
    for key, value in keys.items():
        text = (
            f"'{value:8}'" if isinstance(value, str) else f"{'T' if value is True else value:>20}"
        )
        cards.append(f"{key.replace('_', '-'):8}= {text} / it's a comment")
    head = "".join(card.ljust(80) for card in (*cards, "COMMENT   = END", "END")).encode()
    return head + b" " * (-len(head) % 2880)


def write_fits(path, samples, dtype=">i2", extension=False, **keys):
    """`samples` are the physical values, with their planes first."""
    keys = ({"BZERO": 32768} if dtype == ">i2" else {}) | keys
    stored = ((samples - float(keys.get("BZERO", 0))) / keys.get("BSCALE", 1)).astype(dtype)
    layout = {"BITPIX": 8 * stored.itemsize * (-1 if "f" in dtype else 1), "NAXIS": samples.ndim}
    layout |= {f"NAXIS{n}": side for n, side in enumerate(samples.shape[::-1], 1)}
    head = fits_header(SIMPLE=True, **layout, **keys)
    if extension:
        head = fits_header(SIMPLE=True, BITPIX=8, NAXIS=0)
        head += fits_header(XTENSION="IMAGE", **layout, **keys)
    path.write_bytes(head + stored.tobytes() + bytes(-stored.nbytes % 2880))
    return path


def write_pgm(path, samples, header="P5\n{} {}\n4095\n"):
    body = samples.astype(">u2" if samples.itemsize == 2 else "u1").tobytes()
    if header.startswith("P2"):
        body = "\n".join(" ".join(map(str, row)) for row in samples).encode()
    path.write_bytes(header.format(*samples.shape[::-1]).encode() + body)


def _opencv(path, samples):
    path.write_bytes(cv2.imencode(path.suffix, samples)[1])


def _tiff(**options):
    return lambda path, samples: tifffile.imwrite(path, samples, **options)


def _pillow(compression):
    return lambda path, samples: Image.fromarray(samples).save(path, compression=compression)


# By file name: what writes 16-bit samples to it.
WRITERS = {
    "grey.png": _opencv,
    "rgb.PNG": lambda path, samples: _opencv(path, np.dstack([samples] * 3)),
    "rgba.png": lambda path, s: _opencv(path, np.dstack([s, s, s, np.full_like(s, 65535)])),
    "plain.pgm": write_pgm,
    "comments.pgm": lambda p, s: write_pgm(p, s, "P5 # 1 2\r\n#more\n{}\t{} # size\n65535\n"),
    "windows.pgm": lambda p, s: write_pgm(p, s, "P5\r\n{} {}\r\n4095\r\n"),
    "text.pgm": lambda p, s: write_pgm(p, s, "P2\n{} {}\n4095\n"),
    "plain.tif": _tiff(),
    "big.tiff": _tiff(byteorder=">", bigtiff=True, tile=(32, 48)),
    "deflate.tif": _tiff(compression="zlib", predictor=True),
    "turned.tif": _tiff(extratags=[(274, "H", 1, 6, True), (271, "s", 0, "Basler", True)]),
    "inverted.tif": _tiff(photometric="miniswhite"),
    "lzw.tif": _pillow("tiff_lzw"),
    "packbits.tif": _pillow("packbits"),
    "rgb.tif": lambda path, samples: tifffile.imwrite(path, np.dstack([samples] * 3)),
    "plain.fits": write_fits,
    "signed.fit": lambda path, samples: write_fits(path, samples, BZERO=0),
    "upward.fts": lambda path, samples: write_fits(path, samples[::-1], ROWORDER="BOTTOM-UP"),
    "extension.fits": lambda path, samples: write_fits(path, samples, extension=True),
    "cube.fits": lambda path, samples: write_fits(path, samples[None]),
}
