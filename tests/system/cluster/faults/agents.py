"""The Balancing Mechanism's traffic: trading agents upload EDT files, and their units are instructed and confirm."""

import asyncio
import itertools
import uuid
import zlib
from datetime import datetime

import aiohttp

from asdp.bm.submissions.formats import edt_files
from asdp.time.span import MINUTE, floor_to
from tests.support.agent import sbm
from tests.support.xml import MORNING, at, z
from tests.system.cluster.faults.records import CUT_OFF, Acceptance, Limit, StoredUpload, Upload

_PASSWORD = "an agent's s3cret"
_UNITS = {agent: [f"{agent}-{number}" for number in range(6)] for agent in ("ALDER", "BIRCH")}
_LIMITS = at("05:00", 2), at("05:00", 5)
"""Each file gives the MEL of some units for one of these minutes, which no other file touches."""


class Agents:
    def __init__(self, caller, now, records, chance):
        self._caller, self._now, self._records, self._chance = caller, now, records, chance
        self._levels = itertools.count(1)

    async def register(self):
        """Add the agents and their units, and submit what a unit needs to be instructed all morning."""
        half_hours = [_edt_time(MORNING[0] + number * 30 * MINUTE) for number in range(17)]
        start, end = half_hours[0], half_hours[-1]
        for agent, units in _UNITS.items():
            await self._caller.insist("PUT", f"/api/v1/bm/agents/{agent}", json={"password": _PASSWORD})
            lines = []
            for unit in units:
                await self._caller.insist("PUT", f"/api/v1/bm/units/{unit}", json={"agent": agent, "cec_mw": 2000})
                lines += (f"PN,{agent},{unit},{since},0,{until},0" for since, until in itertools.pairwise(half_hours))
                lines += (f"BOD,{agent},{unit},{start},{end},{n},{900 * n},{900 * n},80,70" for n in (-1, 1))
            await self._upload(agent, sbm(*lines), [self._caller.proxy])

    async def work(self, stop):
        async with asyncio.TaskGroup() as users:
            for agent in _UNITS:
                users.create_task(self._keep_uploading(agent, stop))
                users.create_task(self._keep_instructing(agent, stop))
                users.create_task(self._keep_confirming(agent, stop))

    async def _keep_uploading(self, agent, stop):
        minutes = (_LIMITS[0] + number * MINUTE for number in range((_LIMITS[1] - _LIMITS[0]) // MINUTE))
        units = _UNITS[agent]
        groups = [units[:2], units[2:]]  # The larger file is stored in two batches.
        for serial, (minute, group) in enumerate(itertools.product(minutes, groups)):
            if stop.is_set():
                return
            start, end, mw = _edt_time(minute), _edt_time(minute + MINUTE), 1 + serial % 900
            content = sbm(*(f"MEL,{agent},{unit},{start},{mw},{end},{mw}" for unit in group))
            await self._upload(agent, content, self._caller.route(), pause_s=3)

    async def _upload(self, agent, content, urls, pause_s=0):
        """Send a file once to each URL, under the number that the platform expects next.

        Of two copies, or a file that a paused node takes late, one is out of sequence and must be rejected.
        """
        last = (await self._caller.insist("GET", f"/api/v1/bm/agents/{agent}"))["last_sequence"]
        name = edt_files.submission_name(agent, edt_files.next_sequence(last))
        await self._caller.pause(pause_s)
        path, login = f"/bm/v1/edt/SUBMISSION/{name}", _login(agent)
        calls = (self._caller.call("PUT", path, at=url, data=content, headers=login) for url in urls)
        for status, _ in await asyncio.gather(*calls):
            self._records.cut_off["uploads"] += status in CUT_OFF
            if status == 202:
                self._records.uploads.append(Upload(agent, name, content))

    async def _keep_instructing(self, agent, stop):
        while not stop.is_set():
            await self._caller.pause(3)
            unit = self._chance.choice(_UNITS[agent])
            # Sometimes two operators instruct the same unit, each through a different node.
            raced = self._chance.random() < 0.3
            routes = [[node] for node in self._caller.nodes] if raced else [self._caller.route()]
            await asyncio.gather(*(self._instruct(unit, route) for route in routes))

    async def _instruct(self, unit, first_to):
        """Issue an acceptance whose points no other has."""
        start, mw = floor_to(MINUTE, self._now()) + 3 * MINUTE, 1 + next(self._levels) % 900
        points = [{"time": z(start + number * MINUTE), "level": level} for number, level in enumerate((0, mw, 0))]
        path, body, replies = f"/api/v1/bm/units/{unit}/acceptances", {"points": points, "override": True}, []
        tries = await self._caller.command(path, body, uuid.uuid4().hex, first_to, replies.append)
        self._records.cut_off["acceptances"] += tries > len(first_to)
        self._records.acceptances.update(map(_acceptance, replies))
        if not replies:
            self._records.failures[f"an acceptance for {unit} was refused"] += 1

    async def _keep_confirming(self, agent, stop):
        async def confirm(acceptance):
            path = f"/bm/v1/instructions/{acceptance.unit}/{acceptance.number}/confirm"
            if (await self._caller.call("POST", path, headers=_login(agent)))[0] == 200:
                self._records.confirmed_acceptances.add(acceptance)

        while not stop.is_set():
            current = await self._caller.insist("GET", "/bm/v1/instructions", headers=_login(agent))
            self._records.collected_acceptances.update(map(_acceptance, current))
            await self._caller.pause(4)
            await asyncio.gather(*(confirm(_acceptance(each)) for each in current if each["state"] == "issued"))

    async def read_store(self, stored, connection):
        """Fill in what the platform has of all this. The API would hide a notice that was stored twice."""
        notices = "SELECT array_agg(right(name, 3) ORDER BY id) FROM edt_notices WHERE submission_id = s.id"
        files = connection.execute(f"SELECT id, agent, name, content, ({notices}) FROM bm_submissions s ORDER BY id")
        stored.uploads = [
            StoredUpload(number, Upload(agent, name, content), kinds, _limits_in(content, number))
            for number, agent, name, packed, kinds in files
            for content in [zlib.decompress(packed)]
        ]
        agents = await self._caller.insist("GET", "/api/v1/bm/agents")
        stored.last_sequences = {each["name"]: each["last_sequence"] for each in agents}
        stored.limits, span = set(), {"from": z(_LIMITS[0]), "to": z(_LIMITS[1])}
        for unit in itertools.chain(*_UNITS.values()):
            for each in await self._caller.insist("GET", f"/api/v1/bm/units/{unit}/mel", params=span):
                start = _edt_time(datetime.fromisoformat(each["timeFrom"]))
                stored.limits.add(Limit(each["submissionId"], unit, start, each["levelFrom"]))
        listed = await self._caller.list_all("/api/v1/bm/acceptances")
        stored.acceptances = list(map(_acceptance, listed))
        stored.confirmed_acceptances = {_acceptance(each) for each in listed if each["state"] == "confirmed"}
        stored.counting = {_acceptance(each).subject for each in listed if each["counts"]}
        reports = await self._caller.insist("GET", "/api/v1/publications?dataset=BOALF&recipient=BMRA")
        stored.published = [each["subject"] for each in reports]


def _login(agent):
    return {"Authorization": aiohttp.encode_basic_auth(agent, _PASSWORD)}


def _edt_time(moment):
    return f"{moment:%Y-%m-%d %H:%M}"


def _limits_in(content, submission):
    records = (line.split(",") for line in content.decode().splitlines() if line.startswith("MEL"))
    return {Limit(submission, unit, start, int(mw)) for _, _, unit, start, mw, *_ in records}


def _acceptance(reply):
    return Acceptance(reply["unit"], reply["number"], tuple((each["time"], each["level"]) for each in reply["points"]))
