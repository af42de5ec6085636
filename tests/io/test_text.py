import codecs
import os

import pytest

from jaxfli.errors import InputError
from jaxfli.io.text import LARGEST_TEXT, read_text

TEXT = 'title = "Hénon"\nk = 1\n'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.txt"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_recognized_with_or_without_a_mark(path, encoding, mark, caplog):
    path.write_bytes((mark + TEXT).encode(encoding))
    assert read_text(path) == TEXT
    assert not caplog.text


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_every_line_end_becomes_a_newline(path, end):
    path.write_bytes(TEXT.replace("\n", end).encode() + b"\x1a")
    assert read_text(path) == TEXT


def test_a_guessed_code_page_is_announced(path, caplog):
    path.write_bytes(TEXT.encode("cp1252"))
    assert read_text(path) == TEXT
    assert "line 1" in caplog.text and "Windows-1252" in caplog.text


def test_a_named_encoding_is_used_unless_the_file_has_a_mark(path):
    for data in "Ляпунов".encode("cp1251"), "Ляпунов".encode("utf-16"):
        path.write_bytes(data)
        assert read_text(path, encoding="cp1251") == "Ляпунов"


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"PK\x03\x04\x14\x00", None, "xlsx"),
        (b"\x1f\x8b\x08", None, "gzip"),
        (b"1 2 3 4\n5 6 7 8\n\0\0\0\0", None, "line 3: a NUL"),
        (codecs.BOM_UTF16_LE + b"a\0b", None, "not utf-16"),
        (b"a\n\xe9", "utf-8", "line 2: this is not utf-8"),
        (b"a", "klingon", "no text encoding 'klingon'"),
        (b"a", "hex", "no text encoding 'hex'"),
    ],
)
def test_what_is_not_text_is_refused_with_its_cause(path, data, encoding, message):
    path.write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(path, encoding=encoding)


def test_a_missing_file_and_a_folder_are_refused(path):
    with pytest.raises(InputError, match="no such file"):
        read_text(path)
    with pytest.raises(InputError, match="folder"):
        read_text(path.parent)


def test_a_file_past_the_limit_is_refused(path):
    path.touch()
    os.truncate(path, LARGEST_TEXT + 1)
    with pytest.raises(InputError, match="past the limit of 1 GiB"):
        read_text(path)
