"""The rules again, one tick and one second at a time in fractions, to check the fast ones against.

True is a default, False a pass, and None not judged. Instructions must not overlap.
"""

from fractions import Fraction
from functools import cache
from itertools import pairwise
from math import floor

from asdp.slow_reserve.rules.days import service_day
from asdp.slow_reserve.rules.inputs import BmData, Parameters, Rates

ABSENT = "absent"
HALF = Fraction(1, 2)


def either(values):
    values = list(values)
    return True if True in values else None if None in values else False


def both(*values):
    return False if False in values else None if None in values else True


def opposite(value):
    return None if value is None else not value


def known(function, *values):
    """Apply a function, unless a value is unknown or absent."""
    return None if any(value is None or value is ABSENT for value in values) else function(*values)


def fraction(value):
    return known(Fraction, value)


def rounded(value, places):
    whole = floor(abs(value) * 10**places + HALF)
    return Fraction(whole if value >= 0 else -whole, 10**places)


def level(rows, time):
    covering = [(row.rank, index, row) for index, row in enumerate(rows) if row.start <= time < row.end]
    if not covering:
        return ABSENT
    row = max(covering)[2]
    return known(
        lambda first, last: (
            first if first == last else first + (last - first) * (time - row.start) / (row.end - row.start)
        ),
        fraction(row.level_from),
        fraction(row.level_to),
    )


def ticks(start, seconds=1800):
    return range(start, start + seconds, 15)


def outside(response, profile):
    return known(lambda r, p: not p * Fraction(95, 100) <= r <= p * Fraction(120, 100), response, profile)


class TickByTick:
    def __init__(self, unit, product, readings):
        self.unit, self.data, self.product, self.readings = unit, unit.data, product, readings
        self.is_bm = isinstance(unit.data, BmData)
        self.sign = product.sign
        self.rows = self.data.pn if self.is_bm else self.data.baselines
        if not self.is_bm:
            self.registered = Parameters(*map(fraction, self.data.parameters.get(product, Parameters())))
        for name in ("baseline", "profile", "response", "rising", "gap"):
            setattr(self, name, cache(getattr(self, name)))

    def award(self, start):
        return next((a for a in self.unit.awards[::-1] if a.product == self.product and a.start <= start < a.end), None)

    def is_split(self, start):
        others = [a for a in self.unit.awards if a.product not in ("PSR", "NSR")]
        return any(a.start < start + 1800 and start < a.end for a in others)

    def not_submitted(self, starts, time):
        return service_day(floor(time)) in map(service_day, starts) or None

    def baseline(self, time):
        return level(self.rows, time)

    def no_baseline(self, time):
        if self.baseline(time) is ABSENT:
            return self.not_submitted([row.start for row in self.rows], time)
        return known(lambda _: False, self.baseline(time))

    def gap(self, start):
        edges = {start, *(time for row in self.rows for time in row[:2] if start < time < start + 1800)}
        return either(map(self.no_baseline, edges))

    def no_metering(self, start):
        absent = self.not_submitted(self.readings, start)
        return either(known(lambda _: False, self.readings[t]) if t in self.readings else absent for t in ticks(start))

    def dynamic(self, name, time):
        earlier = sorted((row for row in self.data.dynamic.get(name, ()) if row.time <= time), key=lambda row: row.time)
        value = earlier[-1].value if earlier else None
        return value if isinstance(value, Rates) else fraction(value)

    def declaration(self, start):
        rows = self.data.declarations
        found = [row for row in rows if row.product == self.product and row.start == start]
        return found[-1] if found else self.not_submitted([row.start for row in rows], start) and ABSENT

    def accepted(self):
        return [each for each in self.data.instructions if each.product == self.product and each.rejected_at is None]

    def profile(self, time):
        if (self.data.acceptances if self.is_bm else self.data.instructions) is None:
            return None
        if self.is_bm:
            accepted = level(self.data.acceptances, time)
            if accepted is ABSENT:
                return 0
            return known(lambda a, f: max(0, self.sign * (a - f)), accepted, self.baseline(time))
        for each in self.accepted():
            end, mw = each.points[-1]
            if mw and time > end and service_day(floor(time)) == service_day(end):
                return None
        for each in self.accepted():
            for (start, first), (end, last) in pairwise(each.points):
                if start <= time < end:
                    first, last = abs(Fraction(first)), abs(Fraction(last))
                    return first + (last - first) * (time - start) / (end - start)
            if time == each.points[-1].time and each.points[-1].mw:
                return abs(Fraction(each.points[-1].mw))
        return 0

    def is_on(self, time):
        return known(lambda mw: mw > 0, self.profile(time))

    def unbroken(self, tick):
        """Is the profile above 0 from the tick before to this one? It changes direction only at whole seconds."""
        return both(*map(self.is_on, range(tick - 15, tick + 1)))

    def rising(self, tick):
        if self.is_on(tick) is not True:
            return self.is_on(tick)
        if self.unbroken(tick) is False:
            return True
        grew = known(lambda before, now: now > before, self.profile(tick - 15), self.profile(tick))
        return either([opposite(self.unbroken(tick)), grew is not False and both(grew, self.rising(tick - 15))])

    def response(self, tick):
        return known(lambda r, b: self.sign * (r - b), fraction(self.readings.get(tick)), self.baseline(tick))

    def response_in(self, second):
        tick = second - second % 15
        now, then = self.response(tick), self.response(tick + 15)
        return now if now is None or then is None else now + (then - now) * (second - tick + HALF) / 15

    def notices(self, tick):
        """Return the notices that there could be, with None for any notice at all."""
        if not self.is_bm:
            return [known(lambda a, b: (a - b) / 60, self.registered.response_s, self.registered.full_delivery_s)]
        notice, ndz = self.dynamic("NTO" if self.sign > 0 else "NTB", tick), self.dynamic("NDZ", tick)
        is_zero = known(lambda f: f == 0, self.baseline(tick))
        return [notice] * (is_zero is not True) + [known(max, notice, ndz)] * (is_zero is not False)

    def notice_exceeds(self, tick, limit):
        answers = {known(lambda notice: notice > limit, each) for each in self.notices(tick)}
        return answers.pop() if len(answers) == 1 else None

    def path(self, tick, start, end):
        """Return the MW and the rate of each step from one level to another."""
        names = ("RURI", "RURE") if end > start else ("RDRI", "RDRE")
        tables = [self.dynamic(name, tick) or Rates(None) for name in names]
        elbows = [Fraction(elbow) for table in tables for elbow in (table.elbow2, table.elbow3) if elbow is not None]
        low, high = sorted((start, end))
        steps = []
        for a, b in pairwise(sorted({low, high, *(each for each in (0, *elbows) if low < each < high)})):
            middle = (a + b) / 2
            rate1, elbow2, rate2, elbow3, rate3 = map(fraction, tables[middle > 0])
            past2, past3 = (elbow is not None and (middle > elbow) == (end > start) for elbow in (elbow2, elbow3))
            steps.append((b - a, rate3 if past2 and past3 else rate2 if past2 else rate1))
        return steps

    def timing(self, tick, mw):
        if not self.is_bm:
            capacity, _, up, down, activation, recovery = self.registered
            out, back = ([(mw, known(lambda c, s: c * 60 / s, capacity, seconds))] for seconds in (up, down))
        else:
            activation, recovery, pn = self.dynamic("MNZT", tick), self.dynamic("MZT", tick), self.baseline(tick)
            out = back = [(mw, None)]
            if known(bool, pn) is not None:
                out, back = self.path(tick, pn, pn + self.sign * mw), self.path(tick, pn + self.sign * mw, pn)
        minutes = [sum(step / rate for step, rate in steps if rate) for steps in (out, back)]
        unknown = [None if any(rate is None for _, rate in steps) else False for steps in (out, back)]
        too_fast = either(known(lambda r: r > mw, rate) for _, rate in out + back)
        return {
            "RESP": either([self.notice_exceeds(tick, 15 - minutes[0]), minutes[0] > 15, unknown[0]]),
            "CEAS": either([minutes[1] > 15, unknown[1]]),
            "SRMP": both(self.notice_exceeds(tick, 10), too_fast),
            "MNZT": known(lambda m: m > 30, activation),
            "MZT": known(lambda m: m > 60, recovery),
        }

    def no_room(self, tick, q):
        f, sel, sil = self.baseline(tick), self.dynamic("SEL", tick), self.dynamic("SIL", tick)
        if f is None or f is ABSENT:
            return None
        z = both(known(lambda v: v == 0, sel), known(lambda v: v == 0, sil))
        head = known(lambda mel: mel - f >= q, level(self.data.mel, tick))
        foot = known(lambda mil: f - mil >= q, level(self.data.mil, tick))
        if self.sign > 0 and f >= 0:
            clauses = [both(head, known(lambda v: f >= v or v <= q, sel))]
        elif self.sign > 0:
            clauses = [known(lambda v: v - f >= q, sil), both(head, either([z, known(lambda v: v - f <= q, sel)]))]
        elif f >= 0:
            clauses = [known(lambda v: f - v >= q, sel), both(foot, either([z, known(lambda v: f - v <= q, sil)]))]
        else:
            clauses = [foot]
        return opposite(either(clauses))

    def too_little(self, tick, mw):
        levels = [level(self.data.bod.get(self.sign * pair, ()), tick) for pair in range(1, 6)]
        if sum(known(abs, each) or 0 for each in levels) >= mw:
            return False
        starts = [row.start for rows in self.data.bod.values() for row in rows]
        return None if None in levels else self.not_submitted(starts, tick)

    def bm_codes(self, start, mw):
        following, minutes = start + 1800, self.dynamic("MNZT", start + 1800)
        cover = []
        for tick in ticks(following):
            others = [] if self.is_split(following) else [self.no_room(tick, mw), self.too_little(tick, mw)]
            is_early = known(lambda m, tick=tick: tick < following + 60 * m, minutes)
            cover.append(both(is_early, either([self.no_baseline(tick), *others])))
        return {
            "AVAL": either(self.no_room(tick, mw) for tick in ticks(start)),
            "VOL": either(self.too_little(tick, mw) for tick in ticks(start)),
            "COVR": either(cover),
        }

    def non_bm_codes(self, start, mw):
        own, following = self.declaration(start), self.declaration(start + 1800)
        withdrawn = following is not ABSENT and known(lambda row: known(lambda v: v == 0, row.mw), following)
        return {
            "ADEC": own is ABSENT or known(lambda row: known(lambda v: v != mw, row.mw), own),
            "VOL": own is ABSENT or known(lambda row: row.price is None or known(lambda v: v < mw, row.mw), own),
            "COVR": either([self.gap(start + 1800), not self.is_split(start + 1800) and withdrawn]),
        }

    def counted_ticks(self, start):
        """Yield each tick that may count for a window, and whether it does."""
        yield from ((tick, True) for tick in ticks(start))
        boundary = start + 1800
        if self.award(boundary) or self.profile(start) is self.profile(boundary) is self.profile(0) is None:
            return
        bounds = []
        for is_in_run in (lambda time: self.is_on(time) is not False), self.is_on:
            began = boundary
            while is_in_run(began) and is_in_run(began - HALF):
                began -= 1
            bounds.append(began)
        minutes = self.dynamic("MNZT", bounds[1]) if self.is_bm else self.registered.min_activation_min
        in_run = both(self.is_on(boundary - Fraction(1, 1000)), self.is_on(boundary))
        for tick in ticks(boundary):
            in_run = both(in_run, tick == boundary or self.unbroken(tick))
            early = {known(lambda m, t=tick, b=began: t < b + 60 * m, minutes) for began in bounds}
            yield tick, both(in_run, early.pop() if len(early) == 1 else None)

    def tick_codes(self, tick, mw):
        before, now, after = (self.profile(tick + step) for step in (-15, 0, 15))
        response, rising = self.response(tick), self.rising(tick)
        steady = both(self.is_on(tick), *(known(lambda a, b: a == b, now, other) for other in (before, after)))
        jump = known(lambda a, b: a - b > mw / 2, response, self.response(tick - 30))
        excess = known(lambda a, b: a - b > mw / 20, response, now)
        return {
            "CRSP": both(rising, known(lambda a, b: b <= a, now, after), outside(response, now)),
            "CDEL": both(steady, outside(response, now)),
            "DRMP": rising is not False and both(rising, self.notice_exceeds(tick, 10), either([jump, excess])),
        }

    def price(self, start, instruction):
        row = self.declaration(start)
        if row is None or start + 1800 <= instruction.points[0].time:
            return None
        if row is ABSENT or row.price is None or row.mw == 0:
            return self.price(start - 1800, instruction)
        return known(lambda _: Fraction(row.price), row.mw)

    def figures(self, start, profile, is_instructed):
        if is_instructed is False:
            return 0, 0, None if self.is_bm else 0
        instructed = known(lambda *mws: rounded(sum(mws) / 3600, 3), *profile.values())
        gap = either([self.gap(start), self.no_metering(start)])
        if gap is not False or instructed is None:
            return instructed, None, 0 if gap and is_instructed and not self.is_bm else None
        capped = {second: min(self.response_in(second), mw) / 3600 for second, mw in profile.items() if mw}
        pays = []
        for each in [] if self.is_bm else self.accepted():
            if own := [mwh for second, mwh in capped.items() if each.points[0].time <= second < each.points[-1].time]:
                pays.append(known(lambda price, own=own: rounded(price * sum(own), 2), self.price(start, each)))
        return instructed, rounded(sum(capped.values()), 3), None if self.is_bm or None in pays else sum(pays)

    def judge(self, start):
        """Return a window's defaults, its codes that are not judged, and its three figures. Rejections are left out."""
        profile = {second: self.profile(second + HALF) for second in range(start, start + 1800)}
        is_instructed = either(known(bool, mw) for mw in profile.values())
        if award := self.award(start):
            mw = Fraction(award.mw)
            found = [self.timing(tick, mw) for tick in (ticks(start) if self.is_bm else [start])]
            found.append(self.bm_codes(start, mw) if self.is_bm else self.non_bm_codes(start, mw))
            for tick, counts in self.counted_ticks(start):
                found.append({code: both(counts, fails) for code, fails in self.tick_codes(tick, mw).items()})
            on = [second for second, each in profile.items() if each != 0]
            sums = (known(lambda *v: sum(v), *map(series, on)) for series in (self.response_in, profile.get))
            data = either([self.gap(start), self.no_metering(start), self.no_metering(start + 1800)])
            found.append({"CDEL": outside(*sums), "DATA": data, "SPLT": self.is_split(start)})
        else:
            found = [{"DATA": either([self.gap(start), both(is_instructed, self.no_metering(start))])}]
        truths = {code: either(each.get(code, False) for each in found) for code in sorted(set().union(*found))}
        return (
            [code for code, truth in truths.items() if truth],
            [code for code, truth in truths.items() if truth is None],
            self.figures(start, profile, is_instructed),
        )
