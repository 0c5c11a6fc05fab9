import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigpipe.output.shot_names import ShotNames, is_shot_name


@pytest.mark.parametrize(
    ("files", "names"),
    [
        (["IMG_0147.dng", "2026.01.02 é.NEF"], ["IMG_0147", "2026.01.02 é"]),
        (["a.dng", "A.nef", "a_000003.dng", "a.dng"], ["a", "A_000001", "a_000003", "a_000003_1"]),
        (["clip.raw#0", "clip.raw#12", "", ".."], ["clip_0", "clip_12", "000002", "000003"]),
        (['../"a"\n:b.dng', "nul.dng"], ["__a___b", "_nul"]),
    ],
)
def test_names(files, names):
    given = ShotNames()
    assert [given.add(*each) for each in enumerate(files)] == names


@given(st.lists(st.text(max_size=300) | st.sampled_from(["é", "e\u0301", "É", "000001", "\udc80"])))
def test_any_names_become_different_file_names(files):
    given = ShotNames()
    names = [given.add(*each) for each in enumerate(files)]
    assert len({unicodedata.normalize("NFC", name).casefold() for name in names}) == len(files)
    for name in names:
        assert is_shot_name(name) and len(f"{name}.tiff".encode()) <= 255
        assert not set(name) & set('/\\"\0\n') and not name.startswith(".")
