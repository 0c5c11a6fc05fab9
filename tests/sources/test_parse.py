import os
import pickle
import re
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigpipe.core.errors import InputError
from rigpipe.sources.parse import parse_source
from tests.sources.capturing import LAYOUT
from tests.support import ROOT

NOWHERE = Path("/no/such/folder")
# Each source, whether it is live, and whether it is matched by name.
SOURCES = [
    ("front", False, True),
    (["a.dng", "b.dng"], False, True),
    ({"files": "*.raw", **LAYOUT}, False, True),
    ("front.mcap", False, False),
    ({"bag": "x.mcap", "topic": "/a", "black": 4, "white": 200}, False, False),
    ({"stream": "-", **LAYOUT}, True, False),
    ({"stream": "cam0.fifo", "reopen": True, **LAYOUT}, True, False),
    ({"command": ["capture", "-t", 0], **LAYOUT}, True, False),
    ({"watch": "incoming"}, True, True),
    ({"genicam": "Fake_1", "exposure": 0.01}, True, False),
    ({"python": "camera:Camera", "options": {"port": [1, 2]}}, True, False),
]


@pytest.mark.parametrize(("value", "live", "by_name"), SOURCES)
def test_a_spec_needs_no_files_and_is_equal_for_two_cameras(value, live, by_name):
    front, back = (parse_source(value, NOWHERE, where) for where in ("front", "back"))
    assert len({front, back, pickle.loads(pickle.dumps(front))}) == 1
    assert (front.live, front.by_name) == (live, by_name)
    assert front.size == ((64, 48) if "size" in value else None)
    others = [parse_source(other, NOWHERE, "front") for other, *_ in SOURCES]
    assert others.count(front) == 1


def test_spellings_of_one_file_are_one_source():
    spellings = ["a.dng", "./a.dng", ["a.dng"], {"files": "a.dng"}, str(NOWHERE / "a.dng")]
    assert len({parse_source(value, NOWHERE, "rig") for value in spellings}) == 1


def test_simulated_cameras_are_never_one_source():
    front, back = (parse_source({"simulate": True}, NOWHERE, where) for where in ("a", "b"))
    assert front != back


def test_a_stream_that_is_a_file_is_stored(tmp_path):
    (tmp_path / "saved").touch()
    os.mkfifo(tmp_path / "pipe")
    assert not parse_source({"stream": "saved", **LAYOUT}, tmp_path, "rig").live
    assert parse_source({"stream": "pipe", **LAYOUT}, tmp_path, "rig").live


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (3, "should be a file, folder or glob"),
        ("", "files"),
        ([], "files"),
        ("a\0b", "NUL"),
        ({}, "Add one of files, bag"),
        ({"wach": "x"}, 'Did you mean "watch"'),
        ({"files": "x", "watch": "y"}, 'both "files" and "watch"'),
        ({"stream": "x"}, "Add size, cfa and packing"),
        ({"stream": "x", "reopn": True, **LAYOUT}, 'Did you mean "reopen"'),
        ({"stream": "x", "strid": 200, **LAYOUT}, 'Did you mean "stride"'),
        ({"command": "ffmpeg -i x | cat", **LAYOUT}, "no shell line"),
        ({"bag": "x", "black": 300, "white": 200}, "white should be above black"),
        ({"watch": "x", "glob": "a/*.dng"}, "Put its folder in watch"),
        ({"genicam": "Fake_1", "exposure": 10000}, "exposure"),
        ({"simulate": True, "drop": 2}, "drop"),
        ({"python": "camera.py"}, "module:factory"),
    ],
)
def test_mistakes_are_named(value, words):
    with pytest.raises(InputError, match=f'^rig.toml: camera "a": source.*{re.escape(words)}'):
        parse_source(value, NOWHERE, 'rig.toml: camera "a"')


KEYS = sorted({key for value, *_ in SOURCES if isinstance(value, dict) for key in value})
ATOMS = st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.just("~")


@given(st.sampled_from(SOURCES[2:]), st.sampled_from(KEYS), ATOMS | st.lists(ATOMS, max_size=4))
def test_any_value_is_taken_or_refused_cleanly(base, key, value):
    table = {**base[0], key: value} if isinstance(base[0], dict) else value
    with suppress(InputError):
        assert parse_source(table, NOWHERE, "rig").describe()


def test_every_source_in_the_manual_parses():
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/sources.md").read_text(), re.S)
    assert len(blocks) >= 8
    for block in blocks:
        table = tomllib.loads(block)
        assert parse_source(table.get("camera", table)["source"], NOWHERE, "manual").describe()
