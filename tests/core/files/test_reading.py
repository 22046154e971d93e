import pytest

from asdp.core.errors import Invalid
from asdp.core.files.reading import decode_text, read_file
from asdp.core.soap.envelope import parse_xml

TEXTS = ["£", "ÀÉ", "name\nZoë", "price\n£5", "£1,200;€5", "Siân,Ó Briain “A”", "x,y\n" * 5000 + "£\n", "a,b", ""]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("text", TEXTS, ids=lambda text: ascii(text[:12]))
def test_text_is_read_back_however_short(text, encoding):
    assert decode_text(text.encode(encoding)) == text


def test_big_endian_utf_16_is_read():
    assert decode_text("\ufeffZoë £5".encode("utf-16-be")) == "Zoë £5"


@pytest.mark.parametrize("damage", [b"\x1a", b"\x00\xd8"], ids=["an odd byte", "half a character"])
def test_damaged_utf_16_is_read_as_far_as_it_can_be(damage):
    assert decode_text("Zoë £5".encode("utf-16") + damage) == "Zoë £5\ufffd"


def test_utf_16_with_no_byte_order_mark_is_not_guessed():
    assert decode_text("£5".encode("utf-16-le")) == "£\x005\x00"


def test_a_declared_encoding_does_not_outrank_valid_utf_8():
    text = '<?xml version="1.0" encoding="windows-1252"?><a>£</a>'
    assert decode_text(text.encode()) == text


def test_bytes_that_are_not_text_give_one_character_each():
    text = decode_text(bytes(range(256)))
    assert (len(text), text[0xA3], text[0x81]) == (256, "£", "\ufffd")


@pytest.mark.parametrize(
    ("declared", "actual", "charset"),
    [
        ("iso-8859-1", "utf-8", "UTF-8"),
        ("utf-16", "utf-8", "utf-8"),
        ("utf-8", "cp1252", "windows-1252"),
        ("iso-8859-1", "latin-1", "utf-8"),
        ("utf-16", "utf-16", "utf-8"),
        ("utf-8", "utf-8", "us-ascii"),
        ("utf-8", "utf-8", "ISO-8859-1"),
        ("utf-8", "latin-1", "ISO-8859-1"),
        ("utf-8", "latin-1", "latin-1"),
        ("koi8-r", "latin-1", "ISO-8859-1"),
        ("utf-8", "utf-16-le", "utf-16le"),
        ("utf-8", "utf-8", "no-such-charset"),
    ],
)
def test_xml_is_read_in_its_content_types_charset_or_else_as_it_declares(declared, actual, charset):
    body = f'<?xml version="1.0" encoding="{declared}"?><a>£é</a>'.encode(actual)
    assert parse_xml(body, charset).text == "£é"


def test_a_file_may_reach_the_limit_and_not_pass_it(tmp_path):
    (file := tmp_path / "a").write_bytes(bytes(1024**2))
    assert len(read_file(file, 1024**2)) == 1024**2
    file.write_bytes(bytes(1024**2 + 1))
    with pytest.raises(Invalid, match="is over the limit of 1 MB"):
        read_file(file, 1024**2)
