"""One contract, and what its provider and its operator can do."""

from datetime import timedelta

from tests.support.platform import ok
from tests.support.provider import soon
from tests.support.xml import DAY, LOGIN, tags, wrap

TERMS = {
    "provider": LOGIN[0],
    "service_type": "STOR_OPT",
    "start_date": str(DAY),
    "end_date": str(DAY + timedelta(days=1)),
    "prequalified_mw": 20,
    "response_time_min": 10,
    "cease_time_min": 2,
    "recovery_min": 3,
    "mnzt_min": 5,
    "ramp_up_mw_per_min": 5,
    "ramp_down_mw_per_min": 5,
    "telephone": "01632 960001",
}


class Unit:
    def __init__(self, platform, provider, contract_id="U-1", login=LOGIN, *, registered=False, **terms):
        self.platform, self.provider, self.id, self.login = platform, provider, contract_id, login
        self.terms = TERMS | {"provider": login[0], "urls": provider.urls()}
        if not registered:
            ok(self.edit(**terms))

    def edit(self, **terms):
        response = self.platform.api("PUT", f"/contracts/{self.id}", self.terms | terms)
        self.terms |= terms if response.ok else {}
        return response

    def message(self, service, inner, *, stamp=None, contract_id=None, service_type="STOR_OPT", login=None):
        head = tags(ServiceType=service_type, ContractID=self.id if contract_id is None else contract_id)
        return wrap(service, head + inner + tags(DateTimeStamp=stamp or self.platform.now), login or self.login)

    def send(self, service, inner, **options):
        return self.platform.soap(service, self.message(service, inner, **options))

    def got(self, service):
        return [each for each in self.provider.received if (each.service, each["ContractID"]) == (service, self.id)]

    def next(self, service, act):
        """The first message of this service that the provider gets once `act` has begun."""
        before = len(self.got(service))
        act()
        return soon(lambda: self.got(service)[before:])[0]

    def declare(self, *windows, **options):
        return self.next("AvailabilityConfirmation", lambda: ok(self.send("Availability", "".join(windows), **options)))

    def file(self, minutes, **options):
        service = "SettlementMetering"
        return self.next(f"{service}Confirmation", lambda: ok(self.send(service, "".join(minutes), **options)))

    def reading(self, mw=0, time=None, headroom=None):
        now = self.platform.now
        time = time or now.replace(second=now.second - now.second % 15, microsecond=0)
        return tags(DateTimeOfMeterReading=time, MeterReading=mw, AvailableHeadroom=headroom)

    def meter(self, mw=0, time=None, headroom=None, **options):
        return self.send("RealtimeMetering", self.reading(mw, time, headroom), **options)

    def confirm(self, dui, instruction, response="ACCEPTED", error=None, **options):
        inner = tags(DUI=dui, Instruction=instruction, ResponseCode=response, ErrorCode=error)
        return self.send("DispatchConfirmation", inner, **options)

    def command(self, verb, *, token=None, headers=None, **body):
        return self.platform.api("POST", f"/units/{self.id}/{verb}", body, token=token, headers=headers)

    def dispatch(self):
        ok(self.meter())
        return self.next("Instruction", lambda: ok(self.command("dispatch")))

    def run(self):
        dui = self.dispatch()["DUI"]
        ok(self.confirm(dui, "START"))
        return dui

    def cease(self, kind="normal"):
        return self.next("Instruction", lambda: ok(self.command("cease", kind=kind)))

    @property
    def instructions(self):
        return [(each["Instruction"], each["DUI"]) for each in self.got("Instruction")]

    @property
    def view(self):
        return self.platform.get(f"/units/{self.id}")

    @property
    def state(self):
        return self.view["state"]

    def alarms(self, kind):
        return [each for each in self.platform.get("/alarms") if (each["contract_id"], each["kind"]) == (self.id, kind)]
