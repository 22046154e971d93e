"""What must hold of the three BM readers, whatever they are given, and inputs to try them with."""

import re
from datetime import UTC
from itertools import pairwise

from lxml import etree

from asdp.bm.rules import gates
from asdp.bm.rules.data import Level, Steps
from asdp.bm.submissions.formats import edl, edt, edt_files, edt_star
from asdp.time.span import DAY, NEVER
from tests.support.star import AGENT, NOW, REGISTER, USUAL, document, record

_EDT = """* A comment
PN,TR_AGT,GEN-1,2026-01-14 12:00,0,2026-01-14 12:10,120
PN,TR_AGT,GEN-1,2026-01-14 12:10,120,2026-01-14 12:30,120
QPN,TR_AGT,GEN-2,2026-01-14 12:00,-5,2026-01-14 12:30,0
MEL,TR_AGT,GEN-2,2026-01-14 12:00,400,2026-01-14 13:00,400
MIL,TR_AGT,NO-EDL,2026-01-14 12:00,-40,2026-01-14 13:00,0
BOD,TR_AGT,GEN-2,2026-01-14 12:00,2026-01-14 13:00,1,50,50,60.5,55
BOD,TR_AGT,GEN-2,2026-01-14 12:00,2026-01-14 13:00,-1,-50,-50,40,35
NDZ,TR_AGT,GEN-1,2026-01-15 05:00,90
<EOF>
"""
_RR = """RRB,TR_AGT,GEN-1,2026-01-14 12:15,UP,10,5,TRUE,50.25,B1,LINK,S1
RRB,TR_AGT,GEN-2,2026-01-14T12:30Z,DOWN,10,,FALSE,5,B2
<EOF>"""
_EDL = (
    "MEL,GEN-1,14-JAN-2026 12:00,10,14-JAN-2026 13:00,20",
    "RURE,GEN-1,2.5,100,10,200,5",
    "SEL,GEN-1,50",
    "MDP,GEN-2,9",
)
_PAIRS = [record("BidOffer", Unit="GEN-2", Pair=it, From=it, To=it) for it in (-1, 1, 2)]
_STEPS = record("RunRates", [(2.5, None), (10, 100), (5, 200)], Unit="NO-EDL", Type="RUN_UP_EXPORT")
_STAR = (
    document(*(record(each) for each in USUAL if each != "BidOffer"), *_PAIRS),
    document(_STEPS, record("StableLimit"), record("StableLimit", Start="13:00", End=None), DateTimeIndicator="BST"),
)
SEEDS = {edt: [_EDT.encode(), _RR.encode()], edl: [each.encode() for each in _EDL], edt_star: list(_STAR)}

_WORDS = [
    *(
        each.encode()
        for each in ("", " ", ",", '"', "\n", "\r", "\0", "\x1b", "\x85", "\u2028", "\uffff", "٣", "²", "*")
    ),
    *b"0 -0 1 -1 +2 5. .5 1.50 12.000 0.001 1e3 NaN 9999 -9999 10000 00 30 59 24 0001".split(),
    *b"<EOF> <*> <!> &#9; &a; <a/>".split(),
    *(
        b"\xff\xfe",
        b"\xed\xa0\x80",
        b"<!--",
        b"<![CDATA[ ]]>",
        b" " * 40 + b"1",
        b"0" * 19,
        b"9" * 19,
        b"0" * 5000,
        b"1." + b"0" * 18,
    ),
]
_REJ = re.compile(rb"(?:<!>\n<[VC]_[A-Z]+_\w+>,<[^<>\n]+>\n[^<>\n]+\n<\*>\n)+<EOF>\n")
_SCHEMA = etree.XMLSchema(file=str(edt_star.SCHEMA))


def mutated(content, chance):
    """Whole values and lines are changed, so that most results get as far as the rules."""
    for _ in range(chance.choice((1, 1, 1, 2, 4))):
        parts = re.split(chance.choice((rb"(-?\d+)", rb"(-?\d+)", rb'([^,"\n]+)', rb"(.+\n)")), content)
        if values := parts[1::2]:
            place = chance.randrange(1, len(parts), 2)
            other = chance.choice(chance.choice((_WORDS, values)))
            parts[place] = chance.choice((other, other, parts[place] + other, other + parts[place]))
        content = b"".join(parts)
    return content


def tried(reader, content):
    """The verdict, once it and its notices have been found sound."""
    verdict = reader.validate(content, agent=AGENT, notified=NOW, register=REGISTER)
    assert not set(verdict.accepted) & set(verdict.rejected)
    assert not verdict.accepted or all(each.unit for each in verdict.findings), "a whole file failed, and was used"
    for each in verdict.findings:
        assert each.why
        assert f"{each.code}{each.why}{each.unit}{each.record}".replace("\t", "").isprintable()
    if reader is edt_star:
        assert {each.code for each in verdict.findings} <= set(edt_star.CODES)
        _SCHEMA.assertValid(etree.fromstring(edt_star.format_reply(verdict, NOW)))
    else:
        acc, rej = edt_files.format_acc(verdict), edt_files.format_rej(verdict)
        assert _REJ.fullmatch(rej) if verdict.findings else rej is None
        assert re.findall(r"BMU (\S+) OK\n", (acc or b"").decode("ascii")) == sorted(verdict.accepted)
    for name, data in verdict.accepted.items():
        assert REGISTER[name].agent == AGENT
        _check_data(data, REGISTER[name])
    return verdict


def _check_data(data, unit):
    for kind, pieces in (*data.levels.items(), ("BOD", data.pair_sets)):
        assert all(one.end <= other.start for one, other in pairwise(sorted(pieces)))
        for each in pieces:
            endless = each.end == NEVER and kind in (Level.SEL, Level.SIL) and each.level_from == each.level_to
            assert NOW.replace(second=0) <= each.start < each.end
            assert endless or each.end < NOW + 7 * DAY
            assert all((it.tzinfo, it.second, it.microsecond) == (UTC, 0, 0) for it in (each.start, each.end))
            assert kind not in (Level.PN, Level.QPN, "BOD") or each.start >= gates.window_end(NOW)
    for kind, segments in data.levels.items():
        most = unit.cec_mw if kind == Level.PN else 9999
        assert all(type(mw) is int and -9999 <= mw <= most for it in segments for mw in (it.level_from, it.level_to))
    for start, end, pairs, _ in data.pair_sets:
        assert (start.minute % 30, end.minute % 30, unit.has_edl) == (0, 0, True)
        assert [it.number for it in pairs] == [
            *range(min(pairs[0].number, -1), 0),
            *range(1, max(pairs[-1].number, 1) + 1),
        ]
        assert all(type(it.number) is type(it.mw) is int and it.mw * it.number >= 0 for it in pairs)
        assert all(-99999 <= it.bid <= it.offer <= 99999 and len(f"{it.offer:f}{it.bid:f}") < 50 for it in pairs)
    for value in data.dynamics.values():
        assert not isinstance(value, Steps) or len(value.values) == len(value.breakpoints) + 1
        assert all(type(it) is int for it in (value.breakpoints if isinstance(value, Steps) else [value]))
    for bid in data.rr_bids:
        assert bid.start >= NOW
        assert all(it.is_finite() and len(f"{it:f}") < 25 for it in (bid.mw, bid.min_mw, bid.price) if it is not None)
