"""Say in plain words which actions set a period's price, and why the others did not."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction

from asdp.bm.settlement.rules.inputs import Action, Price
from asdp.bm.settlement.rules.results import Derivation, PeriodPrice, StackRow, total
from asdp.decimals import format_count, format_pounds, rounded

_MOST_NAMED = 5
_NIV = "Net imbalance volume (NIV)"


def explain(period: PeriodPrice) -> list[str]:
    """Return short paragraphs: the price, what set it, each step that took anything out, and what was assumed."""
    return [
        _summary(period),
        *_what_set_it(period),
        *_scarcity(period),
        *_de_minimis(period),
        *_arbitrage(period),
        *_classification(period),
        *_niv_tagging(period),
        *_replacement(period),
        *_par_tagging(period),
        *map(str, period.assumptions),
    ]


def explain_row(row: StackRow) -> str:
    """Return what became of one action, such as "2 MWh NIV tagged; 1 MWh sets the price"."""
    volume, tagging = abs(row.action.volume), row.tagging
    steps = (
        (1 - tagging.de_minimis, "de minimis tagged"),
        (tagging.de_minimis - tagging.arbitrage, "arbitrage tagged"),
        (tagging.arbitrage - tagging.niv, "NIV tagged"),
        (tagging.niv - tagging.par, "PAR tagged"),
        (tagging.par, "sets the price"),
    )
    parts = [f"{_mwh(volume * share)} {what}" for share, what in steps if share]
    if tagging.unpriced:
        repriced = f", so repriced at {_price(row.final_price)}" if row.repriced else ""
        parts.insert(0, f"Unpriced ({_why_unpriced(row.action)}){repriced}")
    return "; ".join(parts)


def _summary(period: PeriodPrice) -> str:
    niv = period.net_imbalance_volume
    state = f"{'short' if niv > 0 else 'long'} by {_mwh(niv)}" if niv else "in balance"
    return (
        f"{period.day} period {period.period}: the imbalance price is {_price(period.price)}. The system was {state}."
    )


def _what_set_it(period: PeriodPrice) -> Iterator[str]:
    if period.derivation is Derivation.MARKET_PRICE:
        yield "No action is left to set the price, so it is the market price."
        return
    if period.derivation is Derivation.ZERO:
        yield "No action is left to set the price, and there is no market price, so it is zero."
        return
    side, rows = _main_side(period)
    setting = [row for row in rows if row.tagging.par]
    alike = defaultdict[tuple[str, Price, bool], list[StackRow]](list)
    for row in setting:
        alike[_name(row.action), row.final_price, row.repriced].append(row)
    parts = sorted(alike.values(), key=lambda rows: -abs(sum(_rough_par_mwh(row) for row in rows)))
    named = [_describe_part(rows) for rows in parts[:_MOST_NAMED]]
    text = f"It was set by {format_count(len(setting), side)}: {_list(named, len(parts))}."
    if any(row.final_price != setting[0].final_price for row in setting):
        text += " Their prices are averaged by volume, adjusted for transmission losses."
    if adjustment := period.buy_price_adjustment if side == "buy" else period.sell_price_adjustment:
        text += f" The {side} price adjustment of {_price(adjustment)} is added."
    yield text


def _scarcity(period: PeriodPrice) -> Iterator[str]:
    if raised := [row for row in period.buys if row.action.price != row.action.original_price]:
        yield (
            f"Scarcity: the reserve scarcity price of {_price(period.reserve_scarcity_price)} replaced the lower price "
            f"of {format_count(len(raised), 'STOR action')}: {_names(raised)}."
        )


def _de_minimis(period: PeriodPrice) -> Iterator[str]:
    if small := [row for row in (*period.buys, *period.sells) if not row.tagging.de_minimis]:
        yield (
            f"De minimis tagging removed {format_count(len(small), 'action')} ({_names(small)}), because the total "
            f"for the pair or adjustment was under {_mwh(period.parameters.de_minimis_mwh)}."
        )


def _arbitrage(period: PeriodPrice) -> Iterator[str]:
    buys, sells = (
        [row for row in rows if row.tagging.arbitrage < row.tagging.de_minimis] for rows in (period.buys, period.sells)
    )
    if buys:
        volume = total((row.action.volume, 1 - row.tagging.arbitrage) for row in buys)
        yield (
            f"Arbitrage tagging removed {_mwh(volume)} from each side, because those buys cost no more than those "
            f"sells paid. Buys: {_names(buys)}. Sells: {_names(sells)}."
        )


def _classification(period: PeriodPrice) -> Iterator[str]:
    for side, rows in (("buy", period.buys), ("sell", period.sells)):
        unpriced = [row for row in rows if row.tagging.unpriced]
        if flagged := [row for row in unpriced if row.action.price is not None]:
            priced = [row for row in rows if row.tagging.arbitrage and not row.tagging.unpriced]
            reason = f"there was no unflagged {side} to compare with"
            if priced:
                limit = _price(priced[-1].final_price)
                reason = f"no unflagged {side} was priced {'above' if side == 'buy' else 'below'} {limit}"
            flags = " or ".join(sorted({flag for row in flagged for flag in _flags(row.action)}))
            yield (
                f"Classification left {format_count(len(flagged), side)} with the {flags} flag unpriced "
                f"({_names(flagged)}), because {reason}."
            )
        if costless := [row for row in unpriced if row.action.price is None]:
            yield f"{format_count(len(costless), side)} had no price to begin with: {_names(costless)}."


def _niv_tagging(period: PeriodPrice) -> Iterator[str]:
    side, rows = _main_side(period)
    if not (tagged := [row for row in rows if row.tagging.niv != row.tagging.arbitrage]):
        return
    other, others = ("sell", period.sells) if side == "buy" else ("buy", period.buys)
    volume = _mwh(total((row.action.volume, row.tagging.arbitrage) for row in others))
    if not period.net_imbalance_volume:
        yield f"{_NIV} tagging removed all {volume} of each side, because the buys and the sells cancel out."
        return
    first = ", unpriced ones first" * any(row.tagging.unpriced for row in tagged)
    yield (
        f"{_NIV} tagging cancelled all {volume} of the {other}s against the {_dearest(side)} {side}s "
        f"({_names(tagged)}){first}."
    )


def _replacement(period: PeriodPrice) -> Iterator[str]:
    if period.replacement_price is None:
        return
    side, rows = _main_side(period)
    volume = total((row.action.volume, row.tagging.niv) for row in rows if row.repriced)
    source = f"the market price, since no priced {side} was left"
    if period.market_price is None:
        source = f"used when no priced {side} is left and there is no market price"
    if period.replacement_volume:
        source = f"the mean of the {_dearest(side)} {_mwh(period.replacement_volume)} that had a price"
    yield (
        f"The {_mwh(volume)} still unpriced took the replacement price of "
        f"{_price(period.replacement_price)}, which is {source}."
    )


def _par_tagging(period: PeriodPrice) -> Iterator[str]:
    side, rows = _main_side(period)
    if tagged := [row for row in rows if row.tagging.par != row.tagging.niv]:
        par = Fraction(period.parameters.par_mwh)
        yield (
            f"Price average reference (PAR) tagging removed the other {_mwh(abs(period.net_imbalance_volume) - par)} "
            f"of {side}s ({_names(tagged)}), because only the {_dearest(side)} {_mwh(par)} sets the price."
        )


def _main_side(period: PeriodPrice) -> tuple[str, Sequence[StackRow]]:
    return ("buy", period.buys) if period.net_imbalance_volume > 0 else ("sell", period.sells)


def _dearest(side: str) -> str:
    return "highest-priced" if side == "buy" else "lowest-priced"


def _flags(action: Action) -> list[str]:
    flags = ("SO", action.so_flag), ("CADL", action.cadl_flag), ("emergency", action.emergency_flag)
    return [name for name, is_set in flags if is_set]


def _why_unpriced(action: Action) -> str:
    return "no cost given" if action.price is None else f"{' and '.join(_flags(action))} flagged"


def _rough_par_mwh(row: StackRow) -> float:
    return float(row.action.volume) * float(row.tagging.par)


def _describe_part(rows: Sequence[StackRow]) -> str:
    """Describe the part of the price's volume that one unit or adjustment gave at one price."""
    first = rows[0]
    which = f"acceptance {first.action.acceptance}, pair {first.action.pair}"
    which = format_count(len(rows), "action") if len(rows) > 1 else "DISBSAD" if first.action.is_adjustment else which
    volume = total((row.action.volume, row.tagging.par) for row in rows)
    at = "repriced at" if first.repriced else "at"
    return f"{_mwh(volume)} of {_name(first.action)} ({which}) {at} {_price(first.final_price)}"


def _name(action: Action) -> str:
    return f"adjustment {action.id}" if action.is_adjustment else action.id


def _names(rows: Sequence[StackRow]) -> str:
    """Name the units and adjustments of these rows, that with the largest action first."""
    actions = sorted((row.action for row in rows), key=lambda action: -abs(float(action.volume)))
    names = list(dict.fromkeys(map(_name, actions)))
    return _list(names[:_MOST_NAMED], len(names))


def _list(named: Sequence[str], count: int) -> str:
    *others, last = [*named, f"{count - len(named):,} more"] if count > len(named) else named
    return f"{', '.join(others)} and {last}" if others else last


def _mwh(volume: Fraction | Decimal) -> str:
    shown = abs(rounded(volume, 3))
    return f"{shown.normalize():,f} MWh" if shown or not volume else "under 0.001 MWh"


def _price(price: Price) -> str:
    return f"{format_pounds(rounded(price, 2))}/MWh"
