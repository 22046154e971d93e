"""Random dispatches, faults, withdrawals and clock moves, checked against a model that shares no code with the product.

The model is a list of what each unit was told and what then happened to it, kept from the test's own actions.
"""

import random
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta

import pytest

from tests.support.bm import BmUnit
from tests.support.platform import ok
from tests.support.unit import Unit
from tests.support.unit_snapshot import rates
from tests.support.xml import EVENING, MORNING, OPTIONAL, at, seconds, window

pytestmark = pytest.mark.one_store

STOR_MW = {"A": 4, "B": 7, "C": 11, "D": 18, "E": 13}
FPN, BM_PRICE = 100, 80
CONFIRM_WITHIN, MNZT, SHORT_FOR = seconds(120), timedelta(minutes=5), timedelta(minutes=30)
STEPS = 70


@dataclass
class Instruction:
    unit: str
    mw: int
    batch: int | None
    sent: datetime
    reference: str
    """Its DUI, or its acceptance number."""
    state: str = "waiting"
    """waiting, running, lost (nobody ordered it) or ceased (an operator did, or its time was up)."""
    lost_at: datetime | None = None
    stop_sent: datetime | None = None
    """While a STOP awaits its answer."""
    operator_has_ceased: bool = False
    bought_again: "Instruction | None" = None
    start_failed: bool = False
    ends: datetime | None = None
    """For a BM unit."""
    held_back_mw: int = 0

    @property
    def live(self):
        return self.state in ("waiting", "running")

    @property
    def made_up_for(self):
        again = self.bought_again
        return again is not None and (again.batch is not None or not again.start_failed)


class RandomShift:
    def __init__(self, platform, provider, seed):
        self.platform, self.random, self.now = platform, random.Random(seed), at("12:25")
        self.no_afternoon = {"C", "D", "E"}
        self.units = {name: Unit(platform, provider, name, recovery_min=1) for name in STOR_MW}
        for name, unit in self.units.items():
            spans = (MORNING, EVENING) if name in self.no_afternoon else (MORNING, EVENING, *OPTIONAL)
            unit.declare(*(window(span, STOR_MW[name], 150) for span in spans))
        platform.go_to(self.now)
        ladder = (-1, -FPN, 40, 30), (1, 50, BM_PRICE, 70)
        self.bm = BmUnit(platform, "CCGT-1").prepare(FPN, ladder, mel=200, rure=rates(50), rdre=rates(50))
        self.instructions, self.dismissed, self.seen = [], set(), Counter()
        self.alarms_due, self.automatic_ceases = [], 0

    def pick(self, test, *, bm=False):
        found = [each for each in self.instructions if (each.unit == self.bm.name) == bm and test(each)]
        return self.random.choice(found) if found else None

    def lose(self, instruction, alarm, when=None):
        instruction.state, instruction.lost_at = "lost", when or self.now
        instruction.start_failed = alarm != "automatic_cease"
        self.alarms_due.append((instruction.unit, alarm))
        self.seen[alarm] += 1

    def cease_automatically(self, instruction, when, cause):
        instruction.stop_sent = when
        if instruction.operator_has_ceased:
            instruction.state = "ceased"
        else:
            self.lose(instruction, "automatic_cease", when)
            self.automatic_ceases += 1
            self.seen[cause] += 1

    def add(self, instruction):
        for earlier in self.instructions:
            if earlier.unit == instruction.unit and earlier.state == "lost":
                earlier.bought_again = instruction
        self.instructions.append(instruction)

    def dispatch(self):
        names = self.random.sample(sorted(STOR_MW), self.random.choice((1, 2, 2, 3)))
        for name in names:
            ok(self.units[name].meter())
        names = [name for name in names if self.units[name].view["dispatchable"]]
        if len(names) == 1 and self.random.random() < 0.4:
            ok(self.units[names[0]].command("dispatch"))
            self.add(Instruction(names[0], STOR_MW[names[0]], None, self.now, self.units[names[0]].view["dui"]))
        elif names:
            quotes = [{"contract_id": name, "mw": STOR_MW[name], "price": 150} for name in names]
            batch = ok(self.platform.api("POST", "/batches", {"mw": sum(map(STOR_MW.get, names)), "units": quotes}))
            for each in batch["units"]:
                self.add(Instruction(each["contract_id"], each["mw"], batch["id"], self.now, each["dui"]))
        for _ in range(self.random.choice((0, 2, 3, 3))):
            self.answer_start()

    def answer_start(self):
        if it := self.pick(lambda each: each.state == "waiting"):
            unit, response = self.units[it.unit], self.random.choice(["ACCEPTED"] * 8 + ["REJECTED", "ERROR"])
            self.platform.wait()
            ok(unit.confirm(it.reference, "START", response, "DCS_Error1" if response == "ERROR" else None))
            if response == "ACCEPTED":
                it.state = "running"
            else:
                self.lose(it, "start_rejected" if response == "REJECTED" else "error_lock")
                self.check()
                if response == "ERROR":
                    ok(unit.command("clear-error", note="mended"))

    def cease(self):
        if it := self.pick(lambda each: each.live):
            ok(self.units[it.unit].command("cease", kind="manual", note="not needed"))
            it.state, it.stop_sent, it.operator_has_ceased = "ceased", self.now, True
            self.seen["operator's cease"] += 1

    def withdraw(self):
        if it := self.pick(lambda each: each.live):
            assert self.units[it.unit].declare(*(window(span, 0) for span in OPTIONAL[1:])).window_reasons == [None] * 2
            self.no_afternoon.add(it.unit)
            self.cease_automatically(it, self.now, "withdrawal")

    def answer_stop(self):
        if it := self.pick(lambda each: each.stop_sent):
            # Once its window has ended, a unit that refused would only be sent another STOP.
            refuses = self.random.random() < 0.4 and (self.now < MORNING[1] or it.unit not in self.no_afternoon)
            ok(self.units[it.unit].confirm(it.reference, "STOP", "REJECTED" if refuses else "ACCEPTED"))
            it.stop_sent = None
            if refuses:
                it.state = "running"
                self.seen["refused STOP"] += 1

    def take_offer(self):
        if self.pick(lambda each: each.state != "lost" and self.now < each.ends + seconds(120), bm=True):
            return
        self.bm.give(mel=[(self.now.replace(second=0), 200, at("20:00"), 200)])
        quote = {"unit": self.bm.name, "mw": 20, "price": BM_PRICE, "last_acceptance": STEPS}
        body = {"mw": 20, "bm": True, "bm_minutes": 15, "units": [], "bm_units": [quote]}
        batch = ok(self.platform.api("POST", "/batches", body))
        number = batch["bm_units"][0]["number"]
        held = [each["time"] for each in self.bm.acceptance(number)["points"] if each["level"] == FPN + 20]
        self.add(Instruction(self.bm.name, 20, batch["id"], self.now, number, ends=datetime.fromisoformat(held[-1])))

    def answer_offer(self):
        if it := self.pick(lambda each: each.state == "waiting", bm=True):
            verb = self.random.choice(("confirm", "confirm", "reject"))
            ok(self.bm.answer(it.reference, verb))
            if verb == "confirm":
                it.state = "running"
            else:
                self.lose(it, "bm_rejected")

    def trip(self):
        if it := self.pick(lambda each: each.live and not each.held_back_mw, bm=True):
            mel = self.random.choice((0, FPN + 5))
            self.bm.give(mel=[(self.now.replace(second=0), mel, at("20:00"), mel)])
            it.held_back_mw, it.lost_at = min(FPN + it.mw - mel, it.mw), self.now
            self.alarms_due.append((it.unit, "bm_cut_short"))
            self.seen["bm_cut_short"] += 1

    def dismiss(self):
        if it := self.pick(lambda each: each.batch):
            assert ok(self.platform.api("POST", f"/batches/{it.batch}/dismiss"))["state"] == "dismissed"
            self.dismissed |= {id(each) for each in self.instructions if each.batch == it.batch and each.lost_at}

    def move_clock(self):
        self.now += seconds(self.random.choice((15, 45, 130, 250, 400, 700)))
        self.platform.go_to(self.now)
        for it in self.instructions:
            if it.ends:
                it.state = "ceased" if it.live and self.now >= it.ends else it.state
                continue
            closes = max(MORNING[1], it.sent + MNZT)
            if it.state == "waiting" and self.now > it.sent + CONFIRM_WITHIN:
                self.lose(it, "confirmation_timeout", it.sent + CONFIRM_WITHIN)
            elif it.state == "running" and it.unit in self.no_afternoon and self.now >= closes:
                self.cease_automatically(it, closes, "window's end")
            if it.stop_sent and self.now > it.stop_sent + CONFIRM_WITHIN:
                it.stop_sent = None

    def check(self):
        self.platform.wait()
        open_alarms = {(each["contract_id"], each["kind"]) for each in self.platform.get("/alarms")}
        assert set(self.alarms_due) <= open_alarms
        self.alarms_due = []
        cards = {each["id"]: each for each in self.platform.get("/batches")}
        for number in {each.batch for each in self.instructions} - {None}:
            own = [each for each in self.instructions if each.batch == number]
            if number in cards or any(each.live for each in own):
                self.check_card(cards.get(number) or self.platform.get(f"/batches/{number}"), own)
            else:
                assert self.shortfall_between(own)[0] == 0, f"batch {number} is short, and has no card"

    def check_card(self, card, own):
        for field, state in (("confirmed_mw", "running"), ("waiting_mw", "waiting")):
            assert card[field] == sum(each.mw - each.held_back_mw for each in own if each.state == state), (card, own)
        least, most = self.shortfall_between(own)
        assert least <= card["shortfall_mw"] <= most, (card, own)
        assert (card["replacement"] is None) == (card["shortfall_mw"] == 0)

    def shortfall_between(self, own):
        """The least and the most that a card may be short. They differ only once a loss is old or was dismissed."""
        lost = [each for each in own if each.state == "lost" or (each.live and each.held_back_mw)]
        wanted = [each for each in lost if not each.made_up_for and not (each.ends and self.now >= each.ends)]
        most = sum(each.mw if each.state == "lost" else each.held_back_mw for each in wanted)
        given_up = [each for each in lost if id(each) in self.dismissed or self.now >= each.lost_at + SHORT_FOR]
        return 0 if given_up else most, most


ACTIONS = {
    RandomShift.dispatch: 7,
    RandomShift.answer_start: 2,
    RandomShift.cease: 2,
    RandomShift.withdraw: 2,
    RandomShift.answer_stop: 4,
    RandomShift.take_offer: 2,
    RandomShift.answer_offer: 2,
    RandomShift.trip: 1,
    RandomShift.dismiss: 1,
    RandomShift.move_clock: 5,
}


@pytest.mark.parametrize("seed", [1, 3])
@pytest.mark.slow
def test_each_card_shows_what_is_still_instructed_and_each_loss_that_nobody_ordered_raises_an_alarm(
    platform, provider, seed
):
    shift = RandomShift(platform, provider, seed)
    for action in shift.random.choices(list(ACTIONS), list(ACTIONS.values()), k=STEPS):
        action(shift)
        shift.check()
    raised = Counter(each["kind"] for each in platform.get("/alarms/history?limit=1000"))
    assert raised["automatic_cease"] == shift.automatic_ceases
    assert len(shift.seen) >= 6, f"this seed tries too little: {shift.seen}"
