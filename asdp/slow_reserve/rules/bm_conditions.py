"""The tests of a BM unit's values at one tick, in the form that `stretches.scan` takes."""

from functools import lru_cache

from asdp.slow_reserve.rules.exact import MAYBE, YES, Exact, at_least
from asdp.slow_reserve.rules.inputs import Product, Rates
from asdp.slow_reserve.rules.results import Code, Finding
from asdp.slow_reserve.rules.stretches import Outcome
from asdp.slow_reserve.rules.timing import Leg, bm_legs, bm_notice, duration_findings, timing_findings
from asdp.slow_reserve.rules.wording import figure, missing

RATES = ("RURE", "RURI", "RDRE", "RDRI")
NOTICE = {Product.PSR: "NTO", Product.NSR: "NTB"}

Value = Exact | None
Range = tuple[Exact, Exact]


def room(product: Product, mw: Exact, pn: Value, mel: Value, mil: Value, sel: Value, sil: Value) -> Outcome:
    """Judge AVAL (SR5)."""
    if pn is None:
        return None, (Finding(Code.AVAL, False, "the PN"),)
    rises = product is Product.PSR
    target = pn + mw if rises else pn - mw
    fits = at_least(mel, target) if rises else at_least(target, mil)
    if fits == YES and sel == sil == 0:
        return "within the limit, with every level stable", ()
    both_zero = min(MAYBE if level is None else YES * (level == 0) for level in (sel, sil))
    exports, imports = at_least(target, sel), at_least(sil, target)
    if rises and pn >= 0:
        room = min(fits, max(at_least(pn, sel), at_least(mw, sel)))
    elif rises:
        room = max(imports, min(fits, max(both_zero, exports)))
    else:
        room = max(exports, min(fits, max(both_zero, imports))) if pn >= 0 else fits
    comparisons = pn >= 0, fits, exports, imports, at_least(pn, sel)
    if room == YES:
        return comparisons, ()
    levels: dict[str, Value] = {"MEL" if rises else "MIL": mel if rises else mil, "SEL": sel, "SIL": sil}
    if room == MAYBE:
        return comparisons, (Finding(Code.AVAL, False, missing(levels)),)
    given = ", ".join(f"{name} {figure(level)}" for name, level in levels.items() if level is not None)
    reason = f"there is no room to move {figure(mw)} MW, from a PN of {figure(pn)} to {figure(target)} MW ({given})"
    return comparisons, (Finding(Code.AVAL, True, reason),)


def volume(product: Product, mw: Exact, is_day_known: bool, *levels: Value) -> Outcome:
    """Judge VOL from the levels of the product's pairs."""
    total = sum(-level if level < 0 else level for level in levels if level is not None)
    comparisons = total >= mw, [level is not None and level > 0 for level in levels]
    if total >= mw:
        return comparisons, ()
    if not is_day_known or None in levels:
        return comparisons, (Finding(Code.VOL, False, "bid-offer data (BOD)"),)
    pairs = "1 to 5" if product is Product.PSR else "−1 to −5"
    reason = f"pairs {pairs} come to {figure(total)} MW, and the award is {figure(mw)} MW"
    return comparisons, (Finding(Code.VOL, True, reason),)


@lru_cache(maxsize=16384)
def timing(product: Product, mw: Exact, pn: Value, ndz: Value, to_deliver: Value, *rates: Rates | None) -> Outcome:
    """Judge RESP, CEAS and SRMP."""
    if pn is None:
        out = back = [Leg("the PN", mw, None)]
    else:
        by_name, target = dict(zip(RATES, rates, strict=True)), pn + product.sign * mw
        out, back = bm_legs(pn, target, by_name), bm_legs(target, pn, by_name)
    findings = tuple(timing_findings(mw, bm_notice(pn, ndz, to_deliver, NOTICE[product]), out, back))
    return (_side(pn), [leg.name for leg in out + back], [finding[:2] for finding in findings]), findings


@lru_cache(maxsize=4096)
def worst_timing(
    product: Product, awards: Range, pn: Range, ndz: Value, to_deliver: Value, *rates: Rates | None
) -> Outcome:
    """Judge the least and most MW at the worst rates that any PN in a range can meet. If they pass, all others do."""
    by_name, (lowest, highest) = dict(zip(RATES, rates, strict=True)), pn
    near, far = (lowest, highest + awards[1]) if product is Product.PSR else (highest, lowest - awards[1])
    paths = [sorted(bm_legs(*ends, by_name), key=lambda leg: leg.rate_mw or 0) for ends in ((near, far), (far, near))]
    notice = bm_notice(None if lowest <= 0 <= highest else lowest, ndz, to_deliver, NOTICE[product])
    findings: list[Finding] = []
    for mw in set(awards):
        out, back = ([slowest._replace(mw=mw), *(leg._replace(mw=0) for leg in others)] for slowest, *others in paths)
        findings += timing_findings(mw, notice, out, back)
    return None, tuple(findings)


def long_notice(product: Product, pn: Value, ndz: Value, to_deliver: Value) -> Outcome:
    """Find where the notice is long enough for DRMP to apply."""
    notice = bm_notice(pn, ndz, to_deliver, NOTICE[product])
    return _side(pn), (Finding(Code.DRMP, notice.is_long == YES, notice.wanted),) if notice.is_long else ()


def _side(pn: Value) -> int | None:
    return None if pn is None else (pn > 0) - (pn < 0)


def durations(mnzt: Value, mzt: Value) -> Outcome:
    return None, tuple(duration_findings(("MNZT", mnzt), ("MZT", mzt)))
