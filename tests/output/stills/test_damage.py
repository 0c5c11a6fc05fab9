import numpy as np
import pytest

from rigpipe.output.options import OutputOptions
from rigpipe.output.stills.damage import is_whole
from rigpipe.output.stills.files import write_still
from tests.support import ROOT

FORMS = pytest.mark.parametrize("suffix", ["png", "tiff", "jpg", "exr"])


def write(folder, suffix, unseen_rows, shape=(100, 96)):
    alpha, dtype = np.ones(shape, bool), OutputOptions(suffix, "linear").dtype
    alpha[len(alpha) - unseen_rows :] = False
    white = 1 if suffix == "exr" else np.iinfo(dtype).max
    pixels = np.random.default_rng(0).random((*shape, 3)) * white * alpha[..., None]
    write_still(folder / f"0.{suffix}", pixels.astype(dtype), alpha, "linear")
    return folder / f"0.{suffix}", alpha


@FORMS
@pytest.mark.parametrize("unseen_rows", [0, 5, 50])  # a TIFF is packed from a tenth on
def test_every_cut_and_every_lost_page_is_found(tmp_path, suffix, unseen_rows):
    path, alpha = write(tmp_path, suffix, unseen_rows)
    whole, random = path.read_bytes(), np.random.default_rng(1)
    assert is_whole(path, True, alpha)
    for kept in (0, 1, len(whole) - 1, *random.integers(len(whole) - 20, size=20)):
        for left in {whole[:kept], whole[:kept].ljust(len(whole), b"\0")} - {whole}:
            path.write_bytes(left)
            assert not is_whole(path, False), kept
    for start in range(0, len(whole), 4096):
        lost = (whole[:start] + bytes(4096) + whole[start + 4096 :])[: len(whole)]
        path.write_bytes(lost)
        assert is_whole(path, True, alpha) == (lost == whole), start


@FORMS
def test_a_black_picture_is_whole(tmp_path, suffix):
    path, alpha = write(tmp_path, suffix, 32, (32, 8192))
    assert is_whole(path, True, alpha)


@FORMS
def test_any_bytes_give_an_answer(tmp_path, suffix):
    path, alpha = write(tmp_path, suffix, 0, (8, 8))
    whole, random = np.fromfile(path, np.uint8), np.random.default_rng(2)
    for _ in range(100):
        changed = whole.copy()
        changed[random.integers(len(whole), size=6)] = random.choice([0, 1, 255], 6)
        changed.tofile(path)
        assert is_whole(path, True, alpha) in (True, False)


def test_the_stills_of_a_release_are_whole():
    suffixes = ".png", ".tiff", ".jpg", ".exr"
    paths = [p for p in (ROOT / "tests/released").rglob("0*") if p.suffix in suffixes]
    assert len(paths) > 20 and all(is_whole(path, True) for path in paths)
