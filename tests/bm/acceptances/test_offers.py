"""BM offers, and that the acceptance sent for one gives the MW and cost that were quoted."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from random import Random

from asdp.bm.acceptances.rules import offers, volumes
from asdp.bm.acceptances.rules.acceptance import Flags, to_segments
from asdp.bm.acceptances.service import instructions
from asdp.bm.offers.rules import BmOffer, make_offer, requote
from asdp.bm.rules import profile
from asdp.bm.rules.data import Level
from asdp.merit_order.rules.offers import Need, NeedAction, Reason
from asdp.merit_order.rules.survey import Survey
from asdp.time.span import MINUTE, SECOND, Span
from tests.support.bm import pairs
from tests.support.unit_snapshot import NOW, make_snapshot, minute, plain, rates
from tests.support.xml import z


def offered(by=None, **data):
    found = offers.estimate_offer(make_snapshot(**data), minutes=20, by=by and minute(by))
    return found.why if isinstance(found, Reason) else (found.level, found.least_mw, list(found.tranches))


def test_an_offer_is_the_pairs_above_what_is_committed_as_far_as_the_unit_can_go():
    assert offered() == (100, 0, [(50, 80), (100, 120)])
    assert offered(mel=170) == (100, 0, [(50, 80), (20, 120)])
    assert offered(by=5, nto=2, rure=rates(10)) == (100, 0, [(30, 80)])
    assert offered(accepted=[((0, 160), (90, 160))]) == (160, 0, [(90, 120)])
    assert offered(accepted=[((0, 70), (90, 70))]) == (70, 0, [(30, 40), (50, 80), (100, 120)])
    assert offered(pn=0, sel=60) == (0, 60, [(50, 80), (100, 120)])
    assert offered(pn=-40, sil=-40) == (-40, 40, [(40, 80)])


def test_a_unit_with_no_offer_says_why():
    assert offered(pn=0, ndz=30, by=20) == "it cannot start before 10:30Z"
    assert offered(pn=0, sel=60, by=5, rure=rates(10)) == (
        "it is committed to 0 MW, its stable limit needs 60 MW more, and it can reach only 50 MW in time"
    )
    assert offered(pn=0, mel=0) == "it is committed to 0 MW, and its MEL is 0 MW"
    assert offered(ladder=()).startswith("it has no bid-offer data")


def test_a_unit_with_no_run_up_rate_is_not_promised_for_a_deadline():
    assert offered(by=5) == "it has declared no RURE, so the time that it needs is not known"
    assert offered(by=5, pn=-40, rure=rates(10)).startswith("it has declared no RURI")


def test_an_offer_stops_at_the_capacity():
    assert offered(pn=960) == offered(pn=960, mel=9999) == (960, 0, [(40, 80)])


def test_t3_4b_undoing_a_bid_beyond_the_last_pair_is_free():
    down = {"pn": 200, "accepted": [((0, 0), (90, 0))]}
    assert offered(**down)[2][:3] == [(50, 0), (100, 20), (50, 40)]
    assert offered(**down, ladder=((-1, -150, -40, -50), (1, 10, 80, 0)))[2] == [(200, -30), (10, 80)]


def under_a_bid(now, **data):
    """FPN 50 and MEL 90, held at 0 from minute 7 to minute 37."""
    dynamics = {"rure": rates(10), "rdre": rates(10), "nto": 2}
    return make_snapshot(
        50, mel=90, now=minute(now), accepted=[((2, 50), (7, 0), (37, 0), (42, 50))], **dynamics | data
    )


def test_a_unit_that_a_bid_holds_down_offers_from_there_until_the_bid_is_nearly_over():
    def offer_at(now, **data):
        found = make_offer(under_a_bid(now, **data), need(90, 30)).estimate
        return found.level, found.tranches

    assert offer_at(0) == offer_at(10) == offer_at(20) == (0, ((50, 40), (40, 80)))
    assert offer_at(27) == offer_at(10, mzt=30) == (50, ((40, 80),))


def test_undoing_a_bid_ends_when_the_bid_does_and_costs_what_the_merit_order_shows():
    whole, part, little = (quoted(under_a_bid(10), mw, 30) for mw in (90, 45, 20))
    assert (plain(whole.points), whole.held.end) == ([(12, 0), (21, 90), (37, 90), (42, 50)], minute(37))
    assert (plain(part.points), part.price) == ([(12, 0), (17, 45), (37, 45), (40, 30)], 40)
    assert plain(little.points) == [(12, 0), (14, 20), (37, 20), (38, 10)]
    offer = make_offer(under_a_bid(10), need(90, 30)).estimate
    assert [each.price for each in (whole, part, little)] == [round(offer.mean_price(mw), 2) for mw in (90, 45, 20)]
    assert plain(quoted(under_a_bid(10), 20, 10).points) == [(12, 0), (14, 20), (24, 20), (26, 0)]


def test_undoing_a_bid_does_not_follow_the_fpn_back_up_beyond_the_last_pair():
    bid, ladder = ((0, 100), (5, 50), (20, 50), (25, 100)), ((-1, -100, 40, 30), (1, 50, 80, 70))
    held = make_snapshot(now=minute(9), accepted=[bid], ladder=ladder, rure=rates(10), rdre=rates(10))
    assert make_offer(held, need(70, 30)).estimate.tranches == ((50, 40), (10, 80))
    assert plain(quoted(held, 60, 30).points) == [(9, 50), (15, 110), (20, 110), (23, 80)]
    assert (quoted(held, 50, 30).price, quoted(held, 60, 30).price) == (40, Decimal("46.67"))


def test_an_offer_whose_ramp_runs_into_a_period_with_smaller_pairs_is_cut_to_them():
    sets = [pairs(minute(30 * n), minute(30 * n + 30), (1, mw, 80, 70)) for n, mw in enumerate((100, 40, 40))]
    held = replace(make_snapshot(rure=rates(10), rdre=rates(10)), pair_sets=sets)
    assert quoted(held, 100, 25).why == "100 MW more would take it beyond its last offer"
    (taken,) = propose([held], need(100, 25)).chosen
    assert taken.mw == 40


def test_a_unit_that_cannot_follow_the_end_of_a_bid_waits_for_it():
    stiff = under_a_bid(27, rure=rates(10, 50, 2))
    assert plain(quoted(stiff, 40, 30).points)[:2] == [(42, 50), (62, 90)]


def test_an_offer_for_a_later_half_hour_starts_just_in_time_and_has_that_half_hours_price():
    held = priced(make_snapshot(rure=rates(10), rdre=rates(50)), 10, 20, 5)
    later = replace(need(50, 30), period=Span(minute(30), minute(60)))
    quote = make_offer(held, later).take(50)
    assert (plain(quote.points), quote.price) == ([(25, 100), (30, 150), (60, 150), (61, 100)], 20)
    beyond = make_offer(held, replace(later, period=Span(minute(90), minute(120))))
    assert beyond == ("beyond_window", f"the half hour cannot be dispatched for until {z(minute(30))}")


def priced(held, *prices):
    """With one price for each of the window's three periods."""
    return replace(
        held, pair_sets=[pairs(minute(30 * n), minute(30 * n + 30), (1, 200, it, 0)) for n, it in enumerate(prices)]
    )


def propose(units, wanted):
    offers = (make_offer(unit, wanted) for unit in units)
    return Survey(wanted, [each for each in offers if isinstance(each, BmOffer)], units[0].now).propose()


def need(mw, minutes):
    return Need(action=NeedAction.DISPATCH, mw=Decimal(mw), hold_minutes=minutes)


def quoted(held, mw, minutes):
    return make_offer(held, need(mw, minutes)).take(mw)


def test_an_offer_becomes_a_profile_that_fits_or_says_why_not():
    held = make_snapshot(nto=2, rure=rates(10), mdv=20, mdp=60)
    assert plain(quoted(held, 40, 20).points) == [(2, 100), (6, 140), (26, 140), (27, 100)]
    assert "its MDV is 20 MWh" in quoted(held, 100, 20).why


def test_an_acceptance_follows_a_moving_fpn():
    falling = quoted(make_snapshot(((-60, 100), (10, 100), (20, 0), (300, 0)), rure=rates(10)), 20, 30)
    assert plain(falling.points) == [(0, 100), (2, 120), (10, 120), (20, 20), (32, 20), (33, 0)]
    assert (falling.price, falling.cost_gbp_per_hour) == (80, 1600)
    stepping = quoted(make_snapshot(((-60, 90), (30, 90), (30, 92), (300, 92)), rure=rates(10)), 10, 40)
    assert plain(stepping.points) == [(0, 90), (1, 100), (30, 100), (30, 102), (41, 102), (42, 92)]


def test_a_ramp_waits_for_a_turn_of_the_committed_level_that_it_cannot_follow():
    held = make_snapshot(accepted=[((0, 100), (1, 110), (40, 110), (41, 100))], rure=rates(10))
    assert plain(quoted(held, 5, 10).points) == [(1, 110), (2, 115), (12, 115), (13, 110)]


def test_a_unit_whose_ramp_would_take_a_bid_is_passed_over():
    held = make_snapshot(((-60, 100), (0, 100), (40, 300), (300, 300)), rure=rates(2, 120, 50))
    assert "moves too fast" in quoted(held, 10, 10).why


def test_a_quote_has_the_prices_of_every_period_that_it_runs_in():
    held = priced(make_snapshot(now=minute(19)), 60, 120, 999)
    assert make_offer(held, need(10, 30)).estimate.tranches == ((200, 100),)
    assert quoted(held, 10, 30).price == 100
    slow_to_leave = priced(make_snapshot(now=minute(19), rdre=rates(1)), 60, 600, 0)
    assert quoted(slow_to_leave, 10, 10).price == Decimal("234.19")  # 105 MW minutes at £60, and 50 at £600.


def test_a_unit_that_its_mnzt_holds_into_a_dear_period_loses_to_a_cheaper_one():
    slow, steady = priced(make_snapshot(0, mnzt=60), 50, 5000, 5000), priced(make_snapshot(), 90, 90, 90)
    steady = replace(steady, unit=replace(steady.unit, name="STEADY"))
    found = propose([slow, steady], need(10, 10))
    assert ([each.name for each in found.chosen], found.cost_gbp_per_hour) == (["STEADY"], 900)


SCENES = 400


def scene(chance):
    def moving(first, last):
        level, found = chance.choice([0, 60, 200, -120]), []
        for time in (first, *sorted(chance.sample(range(first + 1, min(last, 90)), chance.randint(0, 4))), last):
            found.append((time, level))
            if first < time < last and chance.random() < 0.3:
                found.append((time, level := level + chance.randint(-4, 4)))
            level += chance.choice([0, chance.randint(-9, 9), chance.randint(-80, 80)])
        return found

    def ladder(start):
        prices = sorted(chance.randint(-80, 400) for _ in range(4))
        rows = ((n, n * chance.randint(10, 60), it, it - 9) for n, it in zip((-2, -1, 1, 2), prices, strict=True))
        return pairs(minute(start), minute(start + 30), *rows)

    held = make_snapshot(
        moving(-30, 600),
        now=NOW + chance.randrange(1800) * SECOND,
        accepted=[moving(chance.randint(0, 20), chance.randint(40, 90)) for _ in range(chance.choice([0, 0, 1]))],
        **{each: rates(chance.choice([2, 7.5, 40]), 70, chance.choice([5, 99])) for each in ("rure", "rdre")},
        **{each: chance.choice([0, 0, 0, 20, 50]) for each in ("ndz", "mzt", "mnzt", "sel")},
        nto=chance.randint(0, 3),
    )
    return replace(held, pair_sets=[ladder(start) for start in (0, 30, 60)])


def mean_price(taken):
    cost = sum(it.offer_mwh * Fraction(it.pair.offer) + it.bid_mwh * Fraction(it.pair.bid) for it in taken)
    return cost / sum(it.offer_mwh for it in taken)


def fpn_rounding_mw(held, period):
    """Return the most by which the published FPN, cut to whole MW at a period's ends, differs from the exact one."""
    ends = (period, period + 30 * MINUTE)
    levels = [profile.exact_level(profile.piece_at(held.levels_of(Level.PN), time), time) for time in ends]
    return max(abs(level - profile.round_mw(level)) for level in levels)


def test_what_is_sent_gives_the_mw_and_cost_that_were_quoted():
    chance, sent = Random(1), 0
    for _ in range(SCENES):
        held, wanted = scene(chance), need(chance.choice([1, 7, 30, 90]), chance.choice([1, 10, 30, 90]))
        for quote in propose([held], wanted).chosen:
            assert requote(quote, held, wanted) == quote
            assert instructions.validate(held, quote.points, Flags()) == ([], [])
            lines = to_segments(quote.points)
            for time in Span(lines[0].start, lines[-1].end).every(MINUTE):
                added = profile.exact_level(profile.piece_at(lines, time), time) - held.committed_at(time)
                assert abs(added - int(quote.mw)) <= Fraction(1, 2) if time in quote.held else 0 <= added < quote.mw + 1
            cut_at = (held.window_end, make_offer(held, wanted).estimate.bid_ends)
            assert quote.held.length >= wanted.hold_minutes * MINUTE or quote.held.end in cut_at

            whole = instructions.preview_volumes(held, quote.points, Flags())
            assert all(-each.bid_mwh <= fpn_rounding_mw(held, each.period) * Fraction(1, 2) for each in whole)
            for time in Span(lines[0].start, lines[-1].end).every(MINUTE):
                fpn = profile.exact_level(profile.piece_at(held.levels_of(Level.PN), time), time)
                top = sum(it.mw for it in profile.piece_at(held.pair_sets, time).pairs if it.number > 0)
                assert profile.exact_level(profile.piece_at(lines, time), time) < fpn + top + 1
            holding = profile.clip(lines, quote.held)
            while_held = volumes.accepted_volumes(holding, held.accepted, held.levels_of(Level.PN), held.pair_sets)
            price = max(mean_price(whole), mean_price(while_held))
            assert abs(price - Fraction(quote.price)) <= Fraction(1, 200)
            mean_mw = sum(each.offer_mwh for each in while_held) * 60 / (quote.held.length // MINUTE)
            assert abs(price * mean_mw - Fraction(quote.cost_gbp_per_hour)) <= Fraction(1, 200)
            sent += 1
    assert sent > SCENES * 0.6
