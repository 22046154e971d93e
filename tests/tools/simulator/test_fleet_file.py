"""A fleet's file, as people write it and save it."""

from datetime import timedelta
from decimal import Decimal

import pytest

from asdp.core.errors import Invalid
from asdp.time.span import NEVER, Span
from asdp.tools.simulator.fleet_file import MAX_BYTES, read_plan
from tests.support.xml import DAY, at

PROVIDER = '[[provider]]\nname = "Énergie"\npassword = "s3cret £1"\ncallback_password_env = "CALLBACK"\n'
UNIT = '[[unit]]\nid = "GEN"\ncount = 2\nmw = 10\nprice = 85.10\n'
FAULT = '[[fault]]\nunit = "GEN"\nkind = "drift"\n'
GOOD = PROVIDER + UNIT + FAULT


@pytest.fixture
def read(tmp_path):
    def plan(content):
        (path := tmp_path / "fleet.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_plan(path, {"CALLBACK": "another s3cret", "PADDED": "s3cret\n"})

    return plan


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_it_reads_the_same_however_it_was_saved(read, encoding, newline):
    plan = read(GOOD.replace("\n", newline).encode(encoding))
    logins = plan.providers["Énergie"]
    assert (logins.login.password, logins.callback.password) == ("s3cret £1", "another s3cret")
    assert [(unit.id, *unit.offer(None)) for unit in plan.units] == [(f"GEN-{n}", 10, Decimal("85.1")) for n in (1, 2)]
    assert "s3cret" not in repr(plan)


def test_a_unit_with_no_ramp_rates_is_in_time(read):
    dynamics = read(PROVIDER + UNIT + "response_time_min = 3\ncease_time_min = 0").units[0].contract(DAY, DAY).dynamics
    assert (dynamics.time_to_reach(10), dynamics.time_to_leave(10)) == (timedelta(minutes=3), timedelta(seconds=6))


def test_a_fault_is_timed_from_the_start_or_from_the_first_window(read):
    second = '[[fault]]\nunit = "GEN-2"\nkind = "under_deliver"\nshare = 0\nsince = "first_window"\n'
    faults = read(GOOD + 'after = "1h30m"\nlasts = "90 s"\nby = "-2min"\n' + second).faults
    drift, short = (each.to_fault(start=at("07:00"), first_window=at("16:00")) for each in faults)
    assert (drift.span, drift.length) == (Span(at("08:30"), at("08:31:30")), timedelta(minutes=-2))
    assert (short.span, short.share) == (Span(at("16:00"), NEVER), 0)
    assert [each.contract_ids for each in faults] == [["GEN-1", "GEN-2"], ["GEN-2"]]


BAD = [
    ("", "provider: give each one under a line [[provider]]"),
    (GOOD.replace("[[unit]]", "[unit]"), "unit: give each one under a line [[unit]]"),
    (GOOD.replace("[[fault]]", "[[faults]]"), "there is no key 'faults'. Did you mean fault?"),
    (GOOD.replace("password =", "pasword ="), "[[provider]] 1: there is no key 'pasword'. Did you mean password?"),
    (GOOD + "colour = 1", "[[fault]] 1: there is no key 'colour'. The keys are unit, kind, after"),
    (GOOD.replace('password = "s3cret £1"', ""), "[[provider]] 1, password: give either password or password_env"),
    (GOOD.replace("£1", "£1 "), "[[provider]] 1, password: it must have no control character, and no space"),
    (GOOD.replace("CALLBACK", "s3cret"), "callback_password_env: the environment variable that it names is not set"),
    (GOOD.replace("CALLBACK", "PADDED"), "callback_password_env: a password has at most 256 characters"),
    (GOOD + PROVIDER, "[[provider]] 2, name: Énergie is given twice"),
    (GOOD + PROVIDER.replace("Énergie", "b"), "[[unit]] 1, provider: it is missing, and the file has more than one"),
    (PROVIDER + UNIT + 'provider = "b"', "[[unit]] 1, provider: the file has no provider b"),
    (GOOD.replace("mw = 10", "mw = 2"), "[[unit]] 1, mw: it must be greater than or equal to 3"),
    (GOOD.replace("mw = 10", "mw = 9.5"), "[[unit]] 1, mw: it must be a whole number"),
    (GOOD.replace("85.10", "nan"), "[[unit]] 1, price: it must be a finite number"),
    (GOOD.replace("price = 85.10", ""), "[[unit]] 1, price: it is missing"),
    (GOOD + '[[unit]]\nid = "GEN-2"\nmw = 3\nprice = 1', "[[unit]] 2, id: GEN-2 is given twice"),
    (GOOD.replace("GEN", "G" * 63), "[[unit]] 1, id: with its number it has over 64 characters"),
    (GOOD + UNIT.replace("GEN", "B").replace("= 2", "= 999"), "[[unit]] 2, count: a fleet has at most 1,000 units"),
    (GOOD.replace('unit = "GEN"', 'unit = "GEN-3"'), "[[fault]] 1, unit: the file has no unit GEN-3"),
    (GOOD.replace("drift", "explode"), "[[fault]] 1, kind: it must be 'reject', 'error'"),
    (GOOD + "after = 5", '[[fault]] 1, after: it is not a length of time in quotes, such as "90s"'),
    (GOOD + 'after = "-5m"', "after: it cannot be negative"),
    (GOOD + 'after = "999999999d"', "after: it is over 366 days"),
    (GOOD + 'lasts = "0s"', "lasts: it must be more than 0"),
    (GOOD + "share = 0.5", "share: it is only for under_deliver"),
    (GOOD.replace("drift", "reject") + 'by = "5s"', "by: it is only for confirm_late and drift"),
    (GOOD.replace("drift", "confirm_late") + 'by = "-5s"', "only a drift can be negative"),
    (GOOD.replace('"s3cret £1"', "“s3cret”"), "(at line 3, column 12). It has curly quotes"),
    (GOOD.replace("mw = ", "mw =\xa0"), "It has a no-break space"),
    (GOOD.encode("utf-16-le"), "is not plain text: save it as UTF-8"),
    ("a = " + "[" * 5000, "too deeply nested"),
    ("#" * (MAX_BYTES + 1), "is over the limit of 1 MB"),
]


@pytest.mark.parametrize(("content", "cause"), BAD, ids=[cause for _, cause in BAD])
def test_an_error_names_the_key_and_the_cause_and_no_password(read, content, cause):
    with pytest.raises(Invalid) as raised:
        read(content)
    assert cause in str(raised.value)
    assert "s3cret" not in str(raised.value)
