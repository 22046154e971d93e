"""A proposal's warnings and the units that it left out, grouped so that thousands can be read at a glance."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from asdp.console.bm.clock_times import localised
from asdp.console.drafts import Key
from asdp.merit_order.rules.survey import UnitNote, abbreviate_names, group_by_reason
from asdp.time.text import in_local_time

_LISTED_IN_FULL = 2
_HEADINGS = {
    "active_dispatch": "Already dispatched",
    "bid_ends": "Until its bid ends",
    "bm_not_ceased": "BM units are brought back with Instruct",
    "bm_not_weighed": "BM units, not weighed",
    "cut_short": "Must be carried on",
    "early": "Starts early",
    "error_lock": "Locked by an error",
    "mnzt": "Within MNZT",
    "moving_level": "Committed level moves too fast",
    "no_active_dispatch": "Not running, or already stopping",
    "no_bid_offer_data": "No bid-offer data",
    "no_edl": "No EDL",
    "no_fpn": "No FPN",
    "fpn_pending": "FPN still being judged",
    "no_mw": "No MW declared",
    "uninstructed_output": "Output with no instruction",
}
"""For the codes that do not read well as they are."""


@dataclass(frozen=True)
class Group:
    """The units that share one kind of reason."""

    heading: str
    count: int
    some_names: str
    names_by_reason: dict[str, list[str]]

    @property
    def short(self) -> bool:
        return self.count <= _LISTED_IN_FULL


def grouped(notes: Iterable[UnitNote], now: datetime) -> list[Group]:
    groups = []
    for reason, own in group_by_reason(notes).items():
        names = defaultdict[str, list[str]](list)
        for note in own:
            names[note.why].append(note.name)
        in_words = {in_local_words(why, now): each for why, each in names.items()}
        groups.append(Group(_heading(reason), len(own), abbreviate_names([each.name for each in own]), in_words))
    return groups


def headings_by_unit(notes: Iterable[UnitNote]) -> dict[Key, list[str]]:
    found = defaultdict(list)
    for note in notes:
        found[Key.of_note(note)].append(_heading(note.reason))
    return found


def in_local_words(sentence: str, now: datetime) -> str:
    """Return a sentence from the STOR or BM rules, with its UTC times turned to local ones."""
    return localised(in_local_time(sentence, now), now)


def _heading(reason: str) -> str:
    if reason.upper() in ("MEL", "MIL", "SEL", "SIL", "CEC", "NTO", "NTB", "NDZ", "MZT", "MDV"):
        return f"Limited by {reason.upper()}"
    return _HEADINGS.get(reason) or reason.replace("_", " ").capitalize()
