import pytest

from tests.cases.tables import refusal
from tieline.cases.reading.text import read_noted_text, read_text

TEXT = "bus,zone\n1,Zürich €\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    (tmp_path / "f").write_bytes(TEXT.replace("\n", end).encode(encoding))
    text, notes = read_noted_text(tmp_path / "f")
    assert text == TEXT
    assert [note.place for note in notes] == (["line 2"] if encoding == "cp1252" else [])


def test_a_stray_legacy_byte_leaves_the_rest_as_utf8(tmp_path):
    (tmp_path / "f").write_bytes("Genève ".encode() + b"Z\xfcrich")
    assert read_text(tmp_path / "f") == "Genève Zürich"


def test_what_is_no_text_is_refused(tmp_path):
    assert "no such file" in refusal(read_text, tmp_path / "f")
    assert "a folder" in refusal(read_text, tmp_path)
    (tmp_path / "f").write_bytes(b"PK\x03\x04 and more")
    assert "binary" in refusal(read_text, tmp_path / "f")
    assert "limit of 5 bytes" in refusal(read_text, tmp_path / "f", 5)
    (tmp_path / "f").write_bytes(TEXT.encode("utf-16")[:-1])
    assert "damaged" in refusal(read_text, tmp_path / "f")
