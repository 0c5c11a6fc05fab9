"""Checks the list of public data, and what a user is told about a missing or different file."""

import re
import subprocess
import sys

import pytest

from benchmarks import data
from rigpipe.raw.formats.decode import read_raw
from rigpipe.raw.formats.write_dng import write_dng
from tests.support import ROOT, shared_data

KODAK = "https://github.com/MohamedBakrAli/Kodak-Lossless-True-Color-Image-Suite"


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RIGPIPE_SHARED", str(tmp_path))
    return tmp_path / "data"


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)


def test_every_file_is_listed_once_with_a_checksum_a_source_and_a_licence():
    files = data.listed_files()
    assert len({file.path for file in files}) == len(files) > 100
    for file in files:
        assert re.fullmatch("[0-9a-f]{64}", file.sha256)
        assert file.repository.startswith("https://") and file.source and file.licence
        assert bool(file.samples_sha256) == file.note.startswith("Derived")


def test_a_missing_file_ends_a_script_with_where_to_get_it_and_no_traceback(empty_folder):
    done = python("-c", "from benchmarks import data; data.find('kodak/kodim03.png')")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    for words in ("is missing", KODAK, "PhotoCD_PCD0992/03.png", data.LIST):
        assert words in done.stderr
    assert str(empty_folder / "kodak" / "kodim03.png") in done.stderr


@pytest.mark.parametrize("name", ["kodak/kodim01.png", "fusion/back.dng"])
def test_a_different_file_is_refused_alone_and_as_part_of_its_folder(name, empty_folder):
    path = empty_folder / name
    path.parent.mkdir(parents=True)
    path.write_bytes(b"something else")
    for asked in (name, path.parent.name):
        with pytest.raises(data.DataError, match=f"{name} does not have the SHA-256.*https://"):
            data.find(asked)


def test_a_name_that_is_neither_listed_nor_there_is_refused(empty_folder):
    with pytest.raises(data.DataError, match="does not list it"):
        data.find("kodak/kodim99.png")


def test_a_derived_raw_is_known_by_its_samples(tmp_path, monkeypatch):
    frame = read_raw(shared_data("fusion/front.dng"))
    monkeypatch.setenv("RIGPIPE_SHARED", str(tmp_path))
    path = tmp_path / "data" / "fusion" / "front.dng"
    write_dng(path, frame)
    assert data.find("fusion/front.dng") == path
    frame.samples[0, 0] ^= 1
    write_dng(path, frame)
    with pytest.raises(data.DataError, match="gpr_tools"):
        data.find("fusion/front.dng")


def test_the_command_lists_each_missing_file(empty_folder):
    done = python("-m", "benchmarks.data")
    *lines, summary = done.stdout.splitlines()
    assert done.returncode == 1 and summary.startswith("0 of ")
    assert [line.split()[0] for line in lines] == [file.path for file in data.listed_files()]
