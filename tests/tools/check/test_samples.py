"""A sample passes, whenever it is made."""

import shutil
from datetime import UTC, date, datetime

import pytest
from hypothesis import example, given
from hypothesis import settings as hypothesis
from hypothesis import strategies as st

from asdp.stor.endpoints.catalogue import WSDL_DIR
from asdp.stor.rules.messages import SERVICE_NAMES
from tests.support.checking import NOON, blamed, check, errors, run
from tests.support.commands import asdp
from tests.support.xml import at, seconds, z

MOMENTS = st.datetimes(
    datetime.fromisoformat("2020-01-01"), datetime.fromisoformat("2040-01-01"), timezones=st.just(UTC)
)


def sample(service, now=NOON, *options):
    return run("sample", service, "--at", z(now), *options).stdout


@hypothesis(max_examples=5)
@given(MOMENTS)
@example(at("23:59:30"))
@example(at("04:59:59"))
@example(at("05:00", day=date(2026, 3, 29)))
@example(at("05:00", day=date(2026, 10, 25)))
@example(at("12:00", day=date(2026, 10, 23)))
def test_every_sample_passes_for_as_long_as_its_stamp_is_good(now):
    for service in SERVICE_NAMES:
        result = check(sample(service, now), "--first-declaration", now=now + seconds(59))
        assert errors(result) == []
        assert f"<stdin>: {service} at " in result.stdout


@pytest.mark.parametrize(
    "pair", [("Instruction", "DispatchConfirmation"), ("Availability", "AvailabilityConfirmation")]
)
def test_a_sample_confirmation_answers_its_sample(tmp_path, pair):
    (path := tmp_path / "earlier.xml").write_text(sample(pair[0]))
    assert errors(check(sample(pair[1]), "--confirms", path)) == []


def test_other_wsdls_are_spoken_and_lines_found_inside_their_wrappers(tmp_path):
    folder = shutil.copytree(WSDL_DIR, tmp_path / "wsdl")
    text = (path := folder / "RealtimeMetering.wsdl").read_text().replace("www.nationalgrid.com", "example.org")
    (field,) = (line for line in text.splitlines() if 'name="DateTimeOfMeterReading"' in line)
    inside = f"<xs:complexType><xs:sequence>{field}</xs:sequence></xs:complexType>"
    path.write_text(text.replace(field, f'<xs:element name="When">{inside}</xs:element>'))
    theirs = sample("RealtimeMetering", NOON, "--wsdl-dir", folder)
    assert errors(check(theirs, "--wsdl-dir", folder)) == []
    assert "give their folder with --wsdl-dir" in check(theirs).stdout
    ((_, cause),) = blamed(theirs.replace("12:00:00Z", "12:00:01Z", 1), "--wsdl-dir", folder)
    assert "DateTimeOfMeterReading>2026-01-13T12:00:01Z" in cause


def test_the_real_commands(tmp_path):
    text = asdp("sample", "Availability", "--contract", "A&B").stdout
    assert asdp("check", "-", "--contract", "A&B", input=text).returncode == 0
    (tmp_path / "day.xml").write_text(text.replace(">3<", ">2<", 1))
    line = next(number for number, each in enumerate(text.splitlines(), 1) if ">3<" in each)
    refused = asdp("check", "day.xml", cwd=tmp_path)
    assert refused.returncode == 1
    assert f"day.xml:{line}: error: AS_Error31: " in refused.stdout
    unknown = asdp("sample", "Dispatch")
    assert (unknown.returncode, unknown.stdout) == (1, "")
    assert all(name in unknown.stderr for name in SERVICE_NAMES)
