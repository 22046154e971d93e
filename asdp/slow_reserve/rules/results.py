"""What the rules say about a window."""

from datetime import date
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from asdp.slow_reserve.rules.inputs import Product


class Code(StrEnum):
    """An event of default."""

    ADEC = "ADEC"
    AVAL = "AVAL"
    CDEL = "CDEL"
    CEAS = "CEAS"
    COVR = "COVR"
    CRSP = "CRSP"
    DATA = "DATA"
    DRMP = "DRMP"
    MNZT = "MNZT"
    MZT = "MZT"
    RESP = "RESP"
    SPLT = "SPLT"
    SRMP = "SRMP"
    VOL = "VOL"

    @property
    def meaning(self) -> str:
        return _CODES[self][0]

    @property
    def clause(self) -> str:
        """Where the Service Terms and the Guidance give it."""
        return _CODES[self][1]


_CODES = {
    Code.ADEC: ("Declaration missing or not equal to the award", "Terms 6.3-6.4, Guidance slide 40"),
    Code.AVAL: ("No room to deliver", "Terms 5.4-5.9, Guidance slide 38"),
    Code.CDEL: ("Delivery outside 95-120%, or an instruction rejected", "Terms 9.4b-e, 10.8b-f, Guidance slide 44"),
    Code.CEAS: ("Too slow to cease", "Guidance slide 58"),
    Code.COVR: ("No cover for a crossover into the next window", "Terms 5.4-5.9, 20.2, Guidance slide 60"),
    Code.CRSP: ("Not at the instructed level on time", "Terms 9.4a, 10.8a, Guidance slide 46"),
    Code.DATA: ("Baseline, PN or metering missing", "Terms 5.14, 6.10, 20.7, Guidance slide 56"),
    Code.DRMP: ("Ramped too fast in delivery", "Terms Schedule 2, Guidance slide 54"),
    Code.MNZT: ("Minimum activation too long", "Terms Schedule 2, Guidance slide 48"),
    Code.MZT: ("Recovery too long", "Terms Schedule 2, Guidance slide 50"),
    Code.RESP: ("Too slow to reach full delivery", "Terms Schedule 2, Guidance slides 41-43"),
    Code.SPLT: ("Another service sold in the same window", "Terms 17.4, Guidance slide 62"),
    Code.SRMP: ("Submitted ramp rate too fast", "Terms Schedule 2, Guidance slide 54"),
    Code.VOL: ("Too little volume priced", "Terms 5.4.3, Guidance slide 52"),
}


class Verdict(StrEnum):
    UNCONTRACTED = "uncontracted"
    LOST = "lost"
    NOT_JUDGED = "not judged"
    PAID = "paid"


class Finding(NamedTuple):
    """A code that did not pass: a default, or else one that could not be judged."""

    code: Code
    is_default: bool
    reason: str
    """The figures and time of a default, or the input that is wanted."""
    time: int | None = None
    """When a default first holds."""

    def __str__(self) -> str:
        if self.is_default:
            return f"{self.code}: {self.reason} ({self.code.clause})."
        return _not_judged([self.code], self.reason)


def _not_judged(codes: list[Code], wanted: str) -> str:
    return f"{', '.join(codes)} not judged: needs {wanted}."


class JudgedWindow(NamedTuple):
    """One row of a statement. Money has 2 decimal places and energy 3. A figure that is unknown is None."""

    unit: str
    product: Product
    day: date
    window: int
    start: int
    verdict: Verdict
    contracted_mw: Decimal
    clearing_price: Decimal | None
    findings: tuple[Finding, ...]
    """In the order of their codes, with at most one for each."""
    availability_gbp: Decimal
    lost_gbp: Decimal
    instructed_mwh: Decimal | None
    delivered_mwh: Decimal | None
    utilisation_gbp: Decimal | None

    @property
    def defaults(self) -> list[Code]:
        return [finding.code for finding in self.findings if finding.is_default]

    @property
    def not_judged(self) -> list[Code]:
        return [finding.code for finding in self.findings if not finding.is_default]

    @property
    def why(self) -> str:
        """Each default, and then each input that is wanted, with the codes that wait for it."""
        if not self.findings:
            return ""
        waiting: dict[str, list[Code]] = {}
        for finding in self.findings:
            if not finding.is_default:
                waiting.setdefault(finding.reason, []).append(finding.code)
        sentences = [str(finding) for finding in self.findings if finding.is_default]
        sentences += [_not_judged(codes, wanted) for wanted, codes in waiting.items()]
        return " ".join(sentences)


class TickEvidence(NamedTuple):
    """One tick of a plot, in MW. `response` and `profile` are in the product's direction. None is unknown."""

    time: int
    reading: float | None
    baseline: float | None
    response: float | None
    profile: float | None
    failed: tuple[Code, ...]
    """The codes that this tick fails for the window in question."""
