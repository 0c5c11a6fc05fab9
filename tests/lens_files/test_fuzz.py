"""Whatever a file holds, reading it ends in usable lenses or an InputError."""

import os
import random
import re
import tracemalloc

import numpy as np
import pytest

from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import lens_from_table
from rigpipe.lens_files.load import read_calibration
from tests.lens_files.samples import BASALT, HUGIN, KALIBR, OCAMCALIB, ROS, SAMPLES, saved

pytestmark = pytest.mark.filterwarnings("error")

ROUNDS = int(os.environ.get("RIGPIPE_FUZZ_ROUNDS", "150"))
NUMBERS = ["0", "0.0", "-1.0", "1", "1e308", "-1e308", "1e-320", "1e999", "1e11", "nan", "9" * 5000]
WORDS = [
    *NUMBERS,
    *["", "[]", "{}", "[[1]]", "null", "true", '"', "*a", "&a", "=0", "=1", "²", "٣", "<", ","],
    *["\n", ": ", '"\\ud800"', "\x7f", "\x85", "? [1]", "!!python/name:os.system", "---", "xi"],
]
TOKEN = re.compile(r"[-+]?\d[\d.]*(?:e[-+]?\d+)?|\w+|\S")


def mutated(text, generator):
    for _ in range(generator.choice((1, 1, 2, 4))):
        tokens, lines = list(TOKEN.finditer(text)), text.split("\n")
        if not tokens:
            break
        token, kind = generator.choice(tokens), generator.random()
        if kind < 0.4:
            token = generator.choice([t for t in tokens if t[0][-1].isdigit()] or tokens)
            text = text[: token.start()] + generator.choice(NUMBERS) + text[token.end() :]
        elif kind < 0.8:
            word = generator.choice(WORDS) if kind < 0.7 else generator.choice(tokens)[0]
            text = text[: token.start()] + word + text[token.end() :]
        elif kind < 0.95:
            lines[generator.randrange(len(lines))] = generator.choice(["", *lines])
            text = "\n".join(lines)
        else:
            text = text[: token.start()]
    return text


def assert_usable_or_refused(path):
    try:
        cameras = read_calibration(path)
    except InputError as error:
        assert str(error).startswith(str(path))
        assert len(str(error)) < 1000
        return
    for camera in cameras:
        assert np.isfinite(camera.lens.unproject(camera.lens.project([0, 0, 1]))).all()
        assert lens_from_table(camera.lens.to_table()) == camera.lens
        if (pose := camera.rig_from_camera) is not None:
            np.testing.assert_allclose(pose @ pose.T, np.eye(3), atol=1e-9)


@pytest.mark.parametrize("name", SAMPLES)
def test_mutated_files(tmp_path, name):
    generator = random.Random(name)
    for _ in range(ROUNDS):
        assert_usable_or_refused(saved(tmp_path, mutated(SAMPLES[name], generator)))


@pytest.mark.parametrize("name", SAMPLES)
def test_cut_files(tmp_path, name):
    for end in random.Random(name).sample(range(len(SAMPLES[name])), 25):
        assert_usable_or_refused(saved(tmp_path, SAMPLES[name][:end]))


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_cut_and_damaged_archives(tmp_path, save):
    path, generator = tmp_path / "lens.npz", random.Random(0)
    save(path, K=[[800.0, 0, 510], [0, 800, 380], [0, 0, 1]], D=np.zeros(5), size=[1024, 768])
    whole = path.read_bytes()
    for _ in range(ROUNDS):
        at = generator.randrange(len(whole))
        rest = generator.choice([b"", generator.randbytes(1) + whole[at + 1 :]])
        path.write_bytes(whole[:at] + rest)
        assert_usable_or_refused(path)


def alias_bomb(leaf):
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 30)]
    return f"a0: &a0 {leaf}\n" + "".join(levels)


MANY = 100_000
HOSTILE = {
    "alias bomb": alias_bomb("[1.0]") + "K: *a29\nD: *a29\n",
    "empty alias bomb": alias_bomb("[]") + KALIBR.replace("[1024, 768]", "*a29"),
    "alias bomb as a name": alias_bomb("[x]") + ROS.replace("caméra", "*a29"),
    "aliases of a wide table": "cam0: &a\n"
    + "".join(f" k{n}: 1\n" for n in range(5000))
    + "cam1: *a\n",
    "huge matrix": ROS.replace("rows: 1", "rows: -1e308"),
    "alias loop": "K: &a [*a]\nD: *a\n",
    "entity bomb": '<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><a>&c;</a>',
    "deep YAML": "K: " + "[" * MANY,
    "deep YAML blocks": "- " * MANY,
    "deep JSON": '{"K": ' + "[" * MANY,
    "deep XML": "<a>" * MANY,
    "deep TOML": "format = " + "[" * 20_000,
    "dotted TOML key": "format = 1\n" + "a." * 20_000 + "a = 1",
    "huge count": OCAMCALIB.replace("5 -3", "99999999999 -3"),
    "long list": ROS.replace("-0.02,", "0.1," * MANY),
    "long number": ROS.replace("300.5", "3" * MANY + "x"),
    "many images": HUGIN * 1000,
    "many cameras": BASALT.replace('"intrinsics": [', '"intrinsics": [' + "{}," * MANY),
    "many matrices": "".join(f"K{n}: [1.0]\n" for n in range(100)),
    "many lines of COLMAP": "1 PINHOLE 9 9 9 9 4 4\n" * MANY,
    "many lenses of frames": '{"frames": ['
    + ",".join(f'{{"fl_x": {n}}}' for n in range(999))
    + "]}",
    "aliases of a list of sensors": "a: &a ["
    + "{}," * 2000
    + "]\nb: &b {cameras: *a}\nsensors: ["
    + "*b," * 2000
    + "]",
    "open brackets in results": "Camera-system parameters:\ncam0 (a):\n"
    + "projection: [\n" * 10_000,
    "blank lines": "\n" * MANY + " " * MANY + "x",
    "too large": "#" * 5_000_000,
}


@pytest.mark.parametrize("name", HOSTILE)
def test_hostile_files_are_refused_in_little_memory(tmp_path, name):
    path = saved(tmp_path, HOSTILE[name])
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            read_calibration(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
