"""A provider written from the specification alone, with none of asdp's code. Each flaw breaks one behaviour.

A flaw is named for the case that should find it.
"""

import asyncio
import html
from datetime import datetime, timedelta
from xml.sax.saxutils import escape

import aiohttp
from aiohttp import web
from lxml import etree

from tests.support.xml import CALLBACK_LOGIN, LOGIN, SOAP, WSSE, z

MW = 10
TYPES = ("STOR", "STOR_OPT", "STOR_FLEXIBLE")
HEAD = {"ServiceType": TYPES, "ContractID": None, "DateTimeStamp": None}
WINDOW = {"StartDateTime": None, "EndDateTime": None}
VERDICT = {"Confirmation": ("ACCEPTED", "REJECTED")}
SCHEMAS = {
    "AvailabilityConfirmation": ("availability", HEAD | VERDICT),
    "Instruction": ("instruction", HEAD | {"DUI": None, "Instruction": ("START", "STOP")}),
    "RealtimeMeteringNack": ("nack", HEAD | WINDOW),
    "SettlementMeteringConfirmation": ("settlement", HEAD | VERDICT),
}
REASONS = {f"AS_Error{number}" for number in (3, 4, 7, 9, 11, *range(24, 33), 99)}


TICK, MINUTE = timedelta(seconds=15), timedelta(minutes=1)


class Refusal(Exception):
    pass


def reading(time, mw):
    return f"<DateTimeOfMeterReading>{z(time)}</DateTimeOfMeterReading><MeterReading>{mw}</MeterReading>"


class Flawed:
    def __init__(
        self,
        platform_url,
        now,
        flaws,
        *,
        contracts,
        windows,
        mnzt,
        confirms_after_s=0,
        ramp_s=10,
        idle_mw=0,
        files=None,
    ):
        """`files` gives the MW to file for a minute, from the true mean."""
        self.ramp_s, self.idle_mw, self.files = ramp_s, idle_mw, files or (lambda mw: mw)
        self.dispatches, self.stopped = [], set()
        self.url, self.now, self.flaws, self.contracts = platform_url, now, set(flaws), contracts
        self.windows, self.mnzt, self.confirms_after_s = windows, mnzt, confirms_after_s
        self.running, self.instructions, self.most_at_once = {}, [], 0
        self._tasks = set()

    async def start(self, listener):
        app = web.Application()
        app.router.add_post("/{service}", self.handle)
        self._runner = web.AppRunner(app, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.SockSite(self._runner, listener).start()
        self._session = aiohttp.ClientSession(connector=aiohttp.TCPConnector(force_close=True))
        self.later(self.live())

    async def stop(self):
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._session.close()
        await self._runner.cleanup()

    def later(self, work):
        self._tasks.add(asyncio.create_task(work))

    def has(self, flaw):
        return flaw in self.flaws

    async def send(self, service, contract, fields, *, stamp=None, password=LOGIN[1], delay_s=0):
        token = f"<UsernameToken><Username>{LOGIN[0]}</Username><Password>{escape(password)}</Password></UsernameToken>"
        body = (
            f'<e:Envelope xmlns:e="{SOAP}"><e:Header><Security xmlns="{WSSE}">{token}</Security></e:Header><e:Body>'
            f'<{service}Details xmlns="http://www.nationalgrid.com/pas/cdsa/{service}">'
            f"<ServiceType>STOR</ServiceType><ContractID>{escape(contract)}</ContractID>{fields}"
            f"<DateTimeStamp>{z(stamp or self.now())}</DateTimeStamp></{service}Details></e:Body></e:Envelope>"
        )
        await asyncio.sleep(delay_s)
        try:
            async with self._session.post(f"{self.url}/soap/v2/{service}", data=body) as response:
                await response.read()
                return response.status
        except aiohttp.ClientError:
            return None

    async def declare(self, contract, **options):
        price = "" if self.has("availability.declared") else "<UtilisationPrice>100</UtilisationPrice>"
        bid = f"<OfferBid><OfferBid_Number>1</OfferBid_Number>{price}<BreakPoint>{MW}</BreakPoint></OfferBid>"
        windows = (
            f"<StartDateTime>{start}</StartDateTime><EndDateTime>{end}</EndDateTime>" for start, end in self.windows
        )
        await self.send(
            "Availability",
            contract,
            "".join(f"<AvailabilityWindow>{it}{bid}</AvailabilityWindow>" for it in windows),
            **options,
        )

    async def live(self):
        if self.has("general.login"):
            await self.declare(self.contracts[0], password="an old s3cret")
        if self.has("general.schema"):
            await self.send("Availability", self.contracts[0], "")
        if self.has("has another contract"):
            await self.send("Availability", "OTHER", "")
        for contract in self.contracts:
            await self.declare(contract)
        await asyncio.sleep(125 * self.has("meters late"))
        for count in range(10_000):
            tick = (now := self.now()).replace(second=now.second // 15 * 15, microsecond=0)
            time = tick + timedelta(seconds=self.has("metering.on-the-grid") - 45 * self.has("metering.current"))
            if not (self.has("metering.every-15-s") and count == 1) and not (self.has("stops metering") and count > 3):
                for contract in self.contracts:
                    fields = reading(time, f"{' ' * self.has('general.tidy')}{self.metered(contract, tick):.3f}")
                    fields += "<AvailableHeadroom>1</AvailableHeadroom>" * self.has("metering.fields")
                    self.later(
                        self.send("RealtimeMetering", contract, fields, delay_s=12 * self.has("metering.prompt"))
                    )
            if (tick.hour, tick.minute, tick.second) == (5, 0, 0) and not self.has("never files"):
                for contract in self.contracts:
                    self.later(self.file(contract, tick))
            await asyncio.sleep((tick - self.now()).total_seconds() + 15.001)

    def output(self, contract, time):
        """The plant's MW at a moment."""
        begun = [each for each in self.dispatches if each["contract"] == contract and each["start"] < time]
        if not begun:
            return self.idle_mw
        start, stop = begun[-1]["start"], min(begun[-1].get("stop", time), time)
        up_s, down_s = (300 if self.has(f"delivery.{it}-time") else self.ramp_s for it in ("response", "cease"))
        share = max(min((stop - start).total_seconds() / up_s, 1) - (time - stop).total_seconds() / down_s, 0)
        sags = self.has("delivery.held") and time - start > timedelta(seconds=45)
        return self.idle_mw + MW * share * (0.8 if sags else 1)

    def mean(self, contract, end, length):
        return sum(self.output(contract, end - length * (step + 0.5) / 4) for step in range(4)) / 4

    def metered(self, contract, tick):
        if self.has("meters a constant"):
            return self.idle_mw
        read_every_s = 75 if self.has("delivery.fresh-readings") else 60 if self.has("reads once a minute") else 15
        return self.mean(contract, tick - timedelta(seconds=tick.timestamp() % read_every_s), TICK)

    async def file(self, contract, day_end):
        stamps = [day_end - MINUTE * back for back in range(1440 - self.has("filing.valid"), 0, -1)]
        files = (lambda _: 0) if self.has("filing.agrees") else self.files
        minutes = (reading(it, f"{files(self.mean(contract, it, MINUTE)):.3f}") for it in stamps)
        await self.send(
            "SettlementMetering", contract, "".join(f"<MeterReadingWindow>{it}</MeterReadingWindow>" for it in minutes)
        )

    async def handle(self, request):
        self.group, required = SCHEMAS[request.match_info["service"]]
        text = await request.text()
        root = etree.fromstring(text.encode())
        try:
            self.check_login(root)
            self.check_schema(root, required)
            if self.group != "instruction":
                self.check_notice(root)
            elif await self.take_instruction(root):
                await asyncio.sleep(31)
        except Refusal as refusal:
            if self.has("obeys what it refuses") and self.group == "instruction":
                self.take_stray_stop(root.findtext(".//{*}ContractID"), root.findtext(".//{*}DUI"))
            said = "Not today" if self.has("other words") else str(refusal)
            said += f" {html.escape(CALLBACK_LOGIN[1])}" * self.has("echoes escaped")
            said += f" <b>\x1b[2J {text} {CALLBACK_LOGIN[1]}" * self.has("echoes")
            fault = f"<e:Fault><faultcode>e:Client</faultcode><faultstring>{escape(said)}</faultstring></e:Fault>"
            body = f'<e:Envelope xmlns:e="{SOAP}"><e:Body>{fault}</e:Body></e:Envelope>'
            return web.Response(status=400 if self.has("400") else 500, text=body)
        return web.Response(status=202 if self.has("202") and self.group == "instruction" else 200)

    def refuse(self, wrong, flaw, words):
        if wrong and not self.has(flaw if "." in flaw else f"{self.group}.{flaw}"):
            raise Refusal(words)

    def check_login(self, root):
        if self.has("refuses every login"):
            raise Refusal("Invalid username or password")
        username, password = root.findtext(".//{*}Username"), root.findtext(".//{*}Password")
        for name, wrong in (
            ("none", username is None),
            ("wrong-username", username not in (None, CALLBACK_LOGIN[0])),
            ("wrong-password", password not in (None, CALLBACK_LOGIN[1])),
        ):
            self.refuse(wrong, f"login.{self.group}-{name}", "Invalid username or password")

    def check_schema(self, root, required):
        in_window = WINDOW | {"Validation": ("VALID", "INVALID")}
        for parent, fields in ((root, required), *((it, in_window) for it in root.iter("{*}AvailabilityWindow"))):
            for name, allowed in fields.items():
                value = parent.findtext(f".//{{*}}{name}")
                self.refuse(value is None, f"no-{name}", f"XSD: no {name}")
                self.refuse(value and allowed and value not in allowed, f"unlisted-{name}", f"XSD: bad {name}")

    def skews(self, root):
        stamp = root.findtext(".//{*}DateTimeStamp")
        ahead_s = (datetime.fromisoformat(stamp) - self.now()).total_seconds() if stamp else 0
        limit_s = 20 if self.has(f"{self.group}.near-stamp") else 60
        return {"old-stamp": ahead_s < -limit_s, "future-stamp": ahead_s > limit_s}

    def check_notice(self, root):
        def field(name):
            return root.findtext(f".//{{*}}{name}")

        self.refuse(field("ContractID") not in (None, *self.contracts), "unknown-contract", "Invalid ContractID")
        rejected, old = field("Confirmation") == "REJECTED", False
        if self.group == "availability":
            for each in root.iter("{*}AvailabilityWindow"):
                span = tuple(each.findtext(f"{{*}}{name}") for name in WINDOW)
                self.refuse(
                    all(span) and span not in self.windows, "unknown-window", "Invalid StartDateTime and EndDateTime"
                )
            for name in ("FileReason", "WindowReason"):
                codes = [field(name)] if self.has("availability.window-rejected") else (field(name) or "").split(";")
                self.refuse(
                    field(name) and not REASONS.issuperset(codes),
                    f"unlisted-{name}",
                    "Invalid Reason in File or Window",
                )
        else:
            for name, wrong in self.skews(root).items():
                self.refuse(wrong, name, "Invalid DateTimeStamp")
            self.refuse(field("ErrorCode") not in (None, "RTM_Error1"), "unlisted-ErrorCode", "Invalid ErrorCode")
            stamp = field("DateTimeStamp")
            old = stamp and self.now() - datetime.fromisoformat(stamp) > timedelta(seconds=20)
        crashes_on = (
            ("rejected", "file-rejected") if rejected else () if old or field("WindowReason") else ("accepted",)
        )
        if any(self.has(f"{self.group}.{name}") for name in crashes_on):
            raise Refusal("NullPointerException")

    async def take_instruction(self, root):
        """True if the reply is to be held back."""
        given = {etree.QName(each).localname: each.text or "" for each in root.find("{*}Body")[0]}
        action, contract, dui = (given.get(name, "") for name in ("Instruction", "ContractID", "DUI"))
        volume, start, now = given.get("VolumeRequested"), action == "START", self.now()
        if not start and dui.removeprefix("E-") not in [each[3] for each in self.started()]:
            return self.take_stray_stop(contract, dui)
        self.instructions.append((now, contract, action, dui))
        checks = [
            ("unknown-contract", contract not in self.contracts, 1),
            ("wrong-volume", volume not in (None, str(MW)), 2),
            ("no-volume", start and volume is None, 2),
            *((name, wrong, 3) for name, wrong in self.skews(root).items()),
            *((name, name in given, 5) for name in ("VTarget", "DroopPercentage", "DeadBandPercentage")),
            ("blank-DUI", not dui, 99),
        ]
        codes = [code for name, wrong, code in checks if wrong and not self.has(f"instruction.{name}")]
        if self.has("instruction.scheduled") and "ScheduledDateTime" in given:
            codes.append(5)
        if self.has("instruction.stop-without-volume") and not start and volume is None:
            codes.append(2)
        if codes and self.has("every code"):
            codes = [1, 2, 3, 5, 99]
        inside_mnzt = not start and contract in self.running and now < self.running[contract] + self.mnzt
        emergency, first_cycle = dui.startswith("E-"), len(self.started()) == 1
        rejects = {
            "instruction.start": start and first_cycle,
            "instruction.stop": not start and first_cycle and not inside_mnzt and self.instructions[-2][2] == "START",
            "instruction.manual-cease": inside_mnzt and not emergency,
            "instruction.repeated-stop": dui in self.stopped,
            "runs out its MNZT": inside_mnzt and emergency,
            "never stops": not start,
        }
        response = (
            "ERROR" if codes else "REJECTED" if any(rejects[it] for it in self.flaws & set(rejects)) else "ACCEPTED"
        )
        if response == "ACCEPTED" and start:
            self.running[contract] = now
            self.dispatches.append({"contract": contract, "start": now})
            self.most_at_once = max(self.most_at_once, len(self.running))
        elif response == "ACCEPTED":
            self.running.pop(contract, None)
            self.stopped.add(dui)
            for each in self.dispatches:
                if each["contract"] == contract:
                    each.setdefault("stop", now)
        fields = f"<DUI>{dui.removeprefix('E-') if self.has('instruction.emergency-cease') else dui}</DUI>"
        fields += "<QDelta>0</QDelta>" * self.has("instruction.confirmation-fields")
        fields += f"<Instruction>{action}</Instruction><ResponseCode>{response}</ResponseCode>"
        fields += f"<ErrorCode>{';'.join(f'DCS_Error{it}' for it in codes)}</ErrorCode>" * bool(codes)
        if action in ("START", "STOP") and contract and "DUI" in given and not self.has("never confirms"):
            self.later(self.confirm(contract, fields))
        return self.has("instruction.reply-in-time") and start and first_cycle

    def take_stray_stop(self, contract, dui):
        if self.has("instruction.unknown-DUI"):
            raise Refusal("KeyError")
        if contract and dui and not self.has("never confirms"):
            stopped = "<Instruction>STOP</Instruction><ResponseCode>ACCEPTED</ResponseCode>"
            self.later(self.send("DispatchConfirmation", contract, f"<DUI>{dui}</DUI>{stopped}"))

    def started(self):
        return [each for each in self.instructions if each[2] == "START"]

    async def confirm(self, contract, fields):
        await asyncio.sleep(121 if self.has("instruction.confirm-in-time") else self.confirms_after_s)
        if self.has("general.confirmations"):
            await self.send("DispatchConfirmation", contract, fields, stamp=self.now() - timedelta(hours=1))
        status = await self.send("DispatchConfirmation", contract, fields)
        if status in (503, None) and not self.has("resend.after-503" if status else "resend.after-no-reply"):
            await asyncio.sleep(20 if self.has("resends slowly") else 1)
            await self.send("DispatchConfirmation", contract, fields)
        if self.has("repeats itself"):
            await asyncio.sleep(1)
            await self.send("DispatchConfirmation", contract, fields)
