"""A window's verdict, pay and energy figures (SR11, SR12 and SR14)."""

from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from asdp.decimals import ZERO_GBP, rounded, rounded_ratio
from asdp.slow_reserve.rules.curves import Gap
from asdp.slow_reserve.rules.days import WINDOW
from asdp.slow_reserve.rules.delivery import Energy
from asdp.slow_reserve.rules.exact import NO, YES, exact
from asdp.slow_reserve.rules.inputs import Award, Product
from asdp.slow_reserve.rules.non_bm import NonBmPaperwork
from asdp.slow_reserve.rules.paperwork import Paperwork
from asdp.slow_reserve.rules.results import Finding, Verdict

_NO_MW, _NO_MWH = Decimal(0), Decimal("0.000")

Figures = tuple[Decimal | None, Decimal | None, Decimal | None]
"""`instructed_mwh`, `delivered_mwh` and `utilisation_gbp`."""

UNKNOWN_FIGURES: Figures = None, None, None


@lru_cache(maxsize=16384)
def availability_pay(mw: Decimal, price: Decimal) -> Decimal:
    """Return what a window pays if it has no default (Schedule 3)."""
    (quantity, quantity_over), (pounds, pounds_over) = mw.as_integer_ratio(), price.as_integer_ratio()
    return Decimal(rounded_ratio(100 * quantity * pounds, 2 * quantity_over * pounds_over)).scaleb(-2)


def verdict_and_pay(
    award: Award | None, findings: tuple[Finding, ...]
) -> tuple[Verdict, Decimal, Decimal | None, Decimal, Decimal]:
    """Return the verdict, the contracted MW, the clearing price, and the pay earned and lost."""
    if award is None:
        return Verdict.UNCONTRACTED, _NO_MW, None, ZERO_GBP, ZERO_GBP
    pay = availability_pay(award.mw, award.price)
    if not findings:
        return Verdict.PAID, award.mw, award.price, pay, ZERO_GBP
    if any(finding.is_default for finding in findings):
        return Verdict.LOST, award.mw, award.price, ZERO_GBP, pay
    return Verdict.NOT_JUDGED, award.mw, award.price, pay, ZERO_GBP


def uninstructed_figures(paperwork: Paperwork) -> Figures:
    return _NO_MWH, _NO_MWH, ZERO_GBP if isinstance(paperwork, NonBmPaperwork) else None


def instructed_figures(
    paperwork: Paperwork, product: Product, start: int, energy: Energy, metering_gap: Gap
) -> Figures:
    """Return the figures of a window that has, or may have, instructed seconds (SR12 and SR14)."""
    instructed = None if energy.instructed is None else rounded(energy.instructed, 3)
    gap = max(each.truth for each in (metering_gap, *paperwork.baseline.gaps(start, start + WINDOW)))
    if gap != NO or energy.capped is None:
        is_forfeit = gap == energy.is_instructed == YES and isinstance(paperwork, NonBmPaperwork)
        return instructed, None, ZERO_GBP if is_forfeit else None
    delivered = rounded(sum(energy.capped.values(), Fraction(0)), 3)
    if not isinstance(paperwork, NonBmPaperwork):
        return instructed, delivered, None
    pay = ZERO_GBP
    for owner, mwh in energy.capped.items():
        price = paperwork.price(product, start, owner)
        if price is None:
            return instructed, delivered, None
        pay += rounded(exact(price) * mwh, 2)
    return instructed, delivered, pay
