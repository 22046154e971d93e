"""A day of Slow Reserve that is worth settling."""

from tests.support.bm import AGENT, BmUnit
from tests.support.reserve import FIT, import_awards, import_metering
from tests.support.settling import skip_to
from tests.support.xml import at, seconds, z


def able_unit(platform, name="BMUNIT01", agent=AGENT, **changes):
    return BmUnit(platform, name, agent=agent).prepare(**FIT | changes)


def award_reserve(platform, unit, product, mw, price, start, end):
    import_awards(platform, f"{unit},{product},{mw},{price},{z(start)},{z(end)}")


def meter_ticks(platform, unit, start, end):
    import_metering(platform, *(f"{unit},{z(start + seconds(s))},100" for s in range(0, (end - start).seconds, 15)))


def sell_reserve(platform):
    """BMUNIT01 is paid 2 × £100.10 and loses £300.00 for want of room. OTHER-1 has no metering for its £15.00."""
    skip_to(platform, at("08:00"))
    able_unit(platform)
    able_unit(platform, "OTHER-1", "OTHER")
    award_reserve(platform, "BMUNIT01", "PSR", 20, "10.01", at("10:00"), at("11:00"))
    award_reserve(platform, "BMUNIT01", "PSR", 120, 5, at("12:00"), at("12:30"))
    award_reserve(platform, "OTHER-1", "NSR", 10, 3, at("10:00"), at("10:30"))
    skip_to(platform, at("09:00", 1))
    meter_ticks(platform, "BMUNIT01", at("10:00"), at("13:00"))
