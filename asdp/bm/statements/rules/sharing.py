"""Share a unit's non-delivery between agents, for a period in which it passed from one to another."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from asdp.bm.statements.rules.rows import ZERO, Cashflow, Delivery
from asdp.decimals import apportion


def share_between_agents(whole: Delivery, cashflows: Sequence[Cashflow]) -> Iterator[Delivery]:
    """Yield a row for each agent that had one of the acceptances. Their figures add up to the unit's.

    The undelivered energy comes from the dearest volume first (T4.8), and from the later acceptance at equal prices.
    """
    agents = list(dict.fromkeys(row.agent for row in cashflows))
    if len(agents) == 1:
        yield whole
        return
    if whole.system_price is None or whole.non_delivery_gbp is None:
        yield from (whole._replace(agent=agent) for agent in agents)
        return
    price, is_offer = whole.system_price, bool(whole.non_delivered_offer_mwh)
    left = abs(whole.non_delivered_offer_mwh or whole.non_delivered_bid_mwh or ZERO)

    def gain(row: Cashflow) -> Decimal:
        return row.offer_price - price if is_offer else price - row.bid_price

    mwh, gains = dict.fromkeys(agents, ZERO), dict.fromkeys(agents, ZERO)
    ranked = [row for row in sorted(cashflows, key=gain)[::-1] if (row.offer_mwh if is_offer else row.bid_mwh)]
    for row in ranked:
        taken = left if row is ranked[-1] else min(left, row.offer_mwh if is_offer else -row.bid_mwh)
        left -= taken
        mwh[row.agent] += taken
        gains[row.agent] += taken * max(gain(row), ZERO)
    charges = apportion(whole.non_delivery_gbp, list((gains if any(gains.values()) else mwh).values()), 2)
    for agent, charge in zip(agents, charges, strict=True):
        yield whole._replace(
            agent=agent,
            non_delivered_offer_mwh=mwh[agent] if is_offer else ZERO,
            non_delivered_bid_mwh=ZERO if is_offer else ZERO - mwh[agent],
            non_delivery_gbp=charge,
        )
