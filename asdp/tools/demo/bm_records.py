"""What the simulated trading agent writes: EDT records, an EDL message, and EDT* for the dynamic parameters."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from lxml import etree

from asdp.bm.rules.data import Level, PairSet, Segment
from asdp.bm.submissions.formats.fields import MONTHS
from asdp.bm.submissions.formats.star_schema import NAMESPACE, PREFIX
from asdp.time.days import OperationalDay
from asdp.time.span import Span
from asdp.tools.demo.bm_cast import AGENT, Plant

_TIME = "%Y-%m-%d %H:%M"


def levels(plant: Plant, kind: Level, segments: Iterable[Segment]) -> Iterator[str]:
    for it in segments:
        yield f"{kind},{AGENT},{plant.name},{it.start:{_TIME}},{it.level_from},{it.end:{_TIME}},{it.level_to}"


def pairs(plant: Plant, sets: Iterable[PairSet]) -> Iterator[str]:
    for it in sets:
        head = f"BOD,{AGENT},{plant.name},{it.start:{_TIME}},{it.end:{_TIME}}"
        yield from (f"{head},{number},{mw},{mw},{offer:.2f},{bid:.2f}" for number, mw, offer, bid in it.pairs)


def edl_mel(plant: Plant, span: Span, mw: int) -> bytes:
    start, end = (f"{it:%d}-{MONTHS[it.month - 1]}-{it:%Y %H:%M}" for it in (span.start, span.end))
    return f"MEL,{plant.name},{start},{mw},{end},{mw}\n".encode()


def dynamics(plants: Iterable[Plant], start: datetime) -> bytes:
    """The stable limits hold from `start` until they are overridden."""
    header = {"Date": str(OperationalDay.containing(start)), "DateTimeIndicator": "GMT"}
    root = etree.Element(f"{PREFIX}Submission", header, {None: NAMESPACE})

    def add(tag: str, parent: etree._Element = root, **fields: object) -> etree._Element:
        return etree.SubElement(parent, f"{PREFIX}{tag}", {name: str(value) for name, value in fields.items()})

    for it in plants:
        for kind, mw in (("STABLE_EXPORT", it.sel), ("STABLE_IMPORT", it.sil)):
            add("StableLimit", Unit=it.name, Type=kind, Start=f"{start:%Y-%m-%dT%H:%M:00}", From=mw, To=mw)
        for way in ("EXPORT", "IMPORT") if it.mil else ("EXPORT",):
            for direction in ("UP", "DOWN"):
                add("Step", add("RunRates", Unit=it.name, Type=f"RUN_{direction}_{way}"), Rate=it.ramp)
        for kind, minutes in (("DEVIATE_FROM_ZERO", it.ndz), ("DELIVER_OFFERS", 2), ("DELIVER_BIDS", 2)):
            add("Notice", Unit=it.name, Type=kind, Value=minutes)
        for kind, minutes in (("ZERO_TIME", it.mzt), ("NON_ZERO_TIME", it.mnzt)):
            add("MinimumTime", Unit=it.name, Type=kind, Value=minutes)
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)
