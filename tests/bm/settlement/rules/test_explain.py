"""The words that explain a price."""

from decimal import Decimal

from asdp.bm.settlement.rules.explain import explain, explain_row
from asdp.bm.settlement.rules.results import Assumed, Assumption
from tests.bm.settlement.rules.builders import MARKET, action, priced


def test_it_says_what_set_the_price_and_what_each_step_removed():
    period = priced(
        action("CHEAP", 2, 10),
        action("GAS", 20, 40),
        action("STOR", 0.5, 45, stor_flag=True, reserve_scarcity_price=Decimal(60)),
        action("PEAK", 6, 900, so_flag=True),
        action("7", 2, None),
        action("TINY", 0.05, 70),
        action("WIND", -6, 15),
        buy_price_adjustment=Decimal(2),
    )
    assert explain(period) == [
        "2026-01-14 period 21: the imbalance price is £57.00/MWh. The system was short by 24.5 MWh.",
        "It was set by 3 buys: 0.5 MWh of STOR (acceptance 1, pair 1) at £60.00/MWh, 0.375 MWh of PEAK (acceptance 1, "
        "pair 1) repriced at £50.00/MWh and 0.125 MWh of adjustment 7 (DISBSAD) repriced at £50.00/MWh. Their prices "
        "are averaged by volume, adjusted for transmission losses. The buy price adjustment of £2.00/MWh is added.",
        "Scarcity: the reserve scarcity price of £60.00/MWh replaced the lower price of 1 STOR action: STOR.",
        "De minimis tagging removed 1 action (TINY), because the total for the pair or adjustment was under 0.1 MWh.",
        "Arbitrage tagging removed 2 MWh from each side, because those buys cost no more than those sells paid. "
        "Buys: CHEAP. Sells: WIND.",
        "Classification left 1 buy with the SO flag unpriced (PEAK), because no unflagged buy was priced above "
        "£60.00/MWh.",
        "1 buy had no price to begin with: adjustment 7.",
        "Net imbalance volume (NIV) tagging cancelled all 4 MWh of the sells against the highest-priced buys "
        "(PEAK and adjustment 7), unpriced ones first.",
        "The 4 MWh still unpriced took the replacement price of £50.00/MWh, which is the mean of the highest-priced "
        "1 MWh that had a price.",
        "Price average reference (PAR) tagging removed the other 23.5 MWh of buys (GAS, PEAK and adjustment 7), "
        "because only the highest-priced 1 MWh sets the price.",
    ]
    rows = {row.action.id: explain_row(row) for row in period.buys}
    assert rows["CHEAP"] == "2 MWh arbitrage tagged"
    assert rows["PEAK"] == (
        "Unpriced (SO flagged), so repriced at £50.00/MWh; 3 MWh NIV tagged; 2.625 MWh PAR tagged; "
        "0.375 MWh sets the price"
    )


def test_a_long_system_whose_sells_are_all_flagged_takes_the_market_price_and_a_long_list_is_cut_short():
    sells = [action(f"W{mwh}", -mwh, -70, cadl_flag=True) for mwh in range(1, 8)]
    summary, _, classified, replaced, _, assumed = explain(priced(*sells, market_index=MARKET))
    assert summary.endswith("is £55.00/MWh. The system was long by 28 MWh.")
    assert classified.endswith("(W7, W6, W5, W4, W3 and 2 more), because there was no unflagged sell to compare with.")
    assert replaced.endswith("which is the market price, since no priced sell was left.")
    assert assumed == "No price adjustment (NETBSAD) was given, so it is taken as £0."


def test_a_units_acceptances_at_one_price_are_named_together():
    gas = [action("GAS", 500, 40)._replace(acceptance=number) for number in (1, 2, 3)]
    assert explain(priced(action("COAL", 500, 40), *gas))[:2] == [
        "2026-01-14 period 21: the imbalance price is £40.00/MWh. The system was short by 2,000 MWh.",
        "It was set by 4 buys: 0.75 MWh of GAS (3 actions) at £40.00/MWh and 0.25 MWh of COAL (acceptance 1, pair 1) "
        "at £40.00/MWh.",
    ]


def test_a_replacement_price_of_zero_is_not_called_the_market_price():
    assert explain(priced(action("A", 5, 80, so_flag=True)))[3].endswith("is left and there is no market price.")


def test_a_balanced_system_is_explained_with_and_without_a_market_price():
    assert explain(priced(action("A", 5, 80), action("B", -5, 30), market_index=MARKET))[1:] == [
        "No action is left to set the price, so it is the market price.",
        "Net imbalance volume (NIV) tagging removed all 5 MWh of each side, because the buys and the sells cancel out.",
    ]
    assert explain(priced())[1] == "No action is left to set the price, and there is no market price, so it is zero."


def test_an_assumption_names_the_first_few_units():
    assert (
        str(Assumption(Assumed.FPN, tuple("ABCDE")))
        == "No PN was given for A, B, C and 2 more, so it is taken as 0 MW."
    )
