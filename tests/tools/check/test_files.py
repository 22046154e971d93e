"""Files as they are saved, and files that are no message."""

import codecs
import re

import pytest

from asdp.core.errors import Invalid
from tests.support.checking import NOON, blamed, check, errors, message, run
from tests.support.xml import LOGIN, MORNING, SOAP, security, tags, window

BAD_MW = message("Availability", window(MORNING, 2), contract_id="Å-1")
LINE = BAD_MW.split("\n").index("<BreakPoint>2</BreakPoint>") + 1
XSD = "XSD validation failed"


def declared(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>{BAD_MW}'


@pytest.mark.parametrize(
    "content",
    [
        BAD_MW.encode("utf-8-sig"),
        BAD_MW.replace("\n", "\r\n").encode(),
        BAD_MW.replace("\n", "\r").encode(),
        declared("utf-8").replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + declared("utf-16").replace("\n", "\r").encode("utf-16-be"),
        declared("utf-16").encode(),
        declared("windows-1252").encode("cp1252"),
    ],
    ids=lambda _: "",
)
def test_any_encoding_and_line_ending_gives_the_same_line(content):
    assert errors(check(content, "--contract", "Å-1")) == [(LINE, "AS_Error31")]


def test_the_bodys_element_alone_keeps_its_lines():
    bare = re.search("<AvailabilityDetails.*</AvailabilityDetails>", BAD_MW, re.DOTALL)[0]
    assert blamed(f"<!-- two\nlines -->\n{bare}") == [("AS_Error31", "<BreakPoint>2</BreakPoint>")]
    assert blamed(bare.replace(">2<", ">two<")) == [(XSD, "<BreakPoint>two</BreakPoint>")]


def test_each_schema_error_has_its_line():
    text = BAD_MW.replace(">2<", ">?<").replace("STOR_OPT", "stor")
    assert blamed(text) == [(XSD, "<ServiceType>stor</ServiceType>"), (XSD, "<BreakPoint>?</BreakPoint>")]
    assert "SoapUI's placeholder" in check(text).stdout


def test_a_value_that_reads_like_a_line_number_is_not_taken_for_one():
    assert errors(check(BAD_MW.replace(">2<", ">2; line 1: x<"))) == [(LINE, XSD)]


@pytest.mark.parametrize(
    ("content", "line", "said"),
    [
        ("", 1, "Malformed XML: the body is empty"),
        ("{}", 1, "looks like JSON"),
        (BAD_MW.replace("</BreakPoint>", "</Break>"), LINE, "Malformed XML: Opening and ending tag mismatch"),
        (f"<!DOCTYPE a>{BAD_MW}", 1, "DOCTYPE is not allowed"),
        (BAD_MW.replace(SOAP, "http://www.w3.org/2003/05/soap-envelope"), 1, "SOAP 1.2 is not supported"),
        (f'<Envelope xmlns="{SOAP}"><Header>{security()}</Header>\n<Body/></Envelope>', 2, "the Body is empty"),
        ("\n<html/>", 2, "html is none of the eight messages: AvailabilityDetails, "),
        (BAD_MW.replace("pas/cdsa", "other"), 11, "must hold one AvailabilityDetails in namespace"),
        (BAD_MW.replace("AvailabilityDetails", "Availability"), 11, "must hold one AvailabilityDetails in namespace"),
        (BAD_MW.ljust(4 * 1024**2), 1, "Request too large: the limit is 4 MB"),
    ],
    ids=lambda _: "",
)
def test_what_is_no_message(content, line, said):
    result = check(content.encode())
    assert [number for number, _ in errors(result)] == [line]
    assert said in result.stdout


def test_an_envelope_without_a_login_is_refused_and_judged_all_the_same():
    text = BAD_MW.replace(security().replace("><", ">\n<"), "")
    assert [code for code, _ in blamed(text)] == ["Invalid username or password", "AS_Error31"]
    assert 'refused with the fault "Invalid username or password"' in check(text).stdout


@pytest.mark.parametrize("password", ["s3cret", "a&s3cret;", "a<s3cret"])
@pytest.mark.parametrize("after_the_body", [False, True])
def test_a_password_is_never_printed(password, after_the_body):
    text = BAD_MW.replace(LOGIN[1], password)
    if after_the_body:
        text = re.sub("(<s:Header>.*</s:Header>)(.*</s:Body>)", r"\2\1", text, flags=re.DOTALL)
    result = check(text)
    assert errors(result)
    assert "s3cret" not in result.output


def test_text_from_the_file_stays_text():
    reading = tags(DateTimeOfMeterReading=NOON, MeterReading="\x9b2J\u202e\n[red]")
    printed = check(message("RealtimeMetering", reading)).stdout
    assert r"\x9b2J\u202e\n[red]" in printed


def test_a_file_that_cannot_be_read_is_named(tmp_path):
    with pytest.raises(Invalid, match=r"cannot read .*lost\.xml: No such file"):
        run("check", tmp_path / "lost.xml")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--at", "noon"], "not a time"),
        (["--prequalified-mw", "NaN"], "not a number of MW"),
        (["--term-end", "9999-12-31"], "years are from"),
        (["--term-start", "2026-01-02", "--term-end", "2026-01-01"], "is before"),
        (["--confirms", "-"], "only one of"),
    ],
)
def test_a_bad_option_is_named(options, said):
    result = check(BAD_MW, *options)
    assert (result.exit_code, said in result.output) == (2, True)
