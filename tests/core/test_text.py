import codecs
import os

import pytest

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_TEXT_BYTES
from rigpipe.core.text import read_text

TEXT = 'name = "caméra 180°"\nyaw = 180\n'
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("", "cp1252"), *((mark, name) for mark in ("", "\ufeff") for name in ["utf-8", *WIDE])],
)
def test_reads_the_same_however_it_was_saved(tmp_path, mark, encoding, ending):
    (tmp_path / "a").write_bytes((mark + TEXT.replace("\n", ending)).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_bytes_that_are_not_utf8_spoil_nothing_else_and_other_scripts_warn(tmp_path, caplog):
    (tmp_path / "a").write_bytes(TEXT.encode() + b"# 90\xb0")
    assert read_text(tmp_path / "a") == TEXT + "# 90°"
    assert not caplog.text
    (tmp_path / "a").write_bytes("yaw = 1\n# камера".encode("cp1251"))
    assert read_text(tmp_path / "a").startswith("yaw = 1\n")
    assert "line 2 is in an old code page" in caplog.text


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "no such file"),
        (os.mkdir, "folder"),
        (os.mkfifo, "pipe"),
        (lambda path: path.symlink_to(path), "cannot be read"),
        (lambda path: path.write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"), "binary"),
        (lambda path: path.write_bytes(codecs.BOM_UTF16_LE + b"a\0b"), "damaged"),
        (lambda path: path.write_bytes(b" " * (MAX_TEXT_BYTES + 1)), "limit"),
    ],
)
def test_refusals_name_the_file_and_cause(tmp_path, make, cause):
    make(tmp_path / "rig.toml")
    with pytest.raises(InputError, match=rf"rig\.toml: .*{cause}"):
        read_text(tmp_path / "rig.toml")
