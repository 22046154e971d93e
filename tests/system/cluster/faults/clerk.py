"""A settlement clerk, who imports files and makes runs, and never repeats a call that got no answer."""

import asyncio
import itertools
from dataclasses import replace
from datetime import timedelta

from asdp.stor.contracts import csv_import as contract_import
from asdp.time.days import OperationalDay
from tests.support.xml import DAY, z
from tests.system.cluster.faults.records import CUT_OFF, Import, Run

_SETTLED = (DAY - timedelta(days=1),)
_AWARDED = (DAY + timedelta(days=10), DAY + timedelta(days=11))
_IMPORTED = [f"I-{number}" for number in range(60)]
_AWARD_HEADINGS = "Service Delivery From,Service Delivery To,Unit ID,BM/NBM,Contracted MW,Market Clearing Price,Status"


class Clerk:
    """Every row of an imported file carries that file's serial number, as a telephone number or a price."""

    def __init__(self, caller, contracts, records, chance):
        self._caller, self._contracts, self._records, self._chance = caller, contracts, records, chance
        self._kinds = {
            "contracts": (self._contracts_file, self._telephones),
            "awards": (lambda serial: _awards_file(_IMPORTED, _AWARDED, serial), self._prices),
        }

    async def prepare(self):
        """Award some of the fleet the days that will be settled, and import the first file of each kind."""
        some = [contract.id for contract in self._contracts[::20]]
        await self._caller.insist("POST", "/api/v1/imports/awards", data=_awards_file(some, _SETTLED, 5))
        for kind in self._kinds:
            await self._import(kind, serial=1, dry_run=False)

    async def work(self, stop):
        await asyncio.gather(self._keep_importing(stop), self._keep_settling(stop))

    async def _keep_importing(self, stop):
        for serial, kind in enumerate(itertools.cycle(self._kinds), start=2):
            await self._caller.pause(2)
            if stop.is_set():
                return
            await self._import(kind, serial, dry_run=self._chance.random() < 0.15)

    async def _import(self, kind, serial, *, dry_run):
        path = f"/api/v1/imports/{kind}?dry_run={dry_run}"
        status, _ = await self._caller.call("POST", path, data=self._kinds[kind][0](serial))
        self._records.cut_off["imports"] += status in CUT_OFF
        self._records.imports.append(Import(kind, serial, dry_run, status == 200, await self._kinds[kind][1]()))

    async def _keep_settling(self, stop):
        for serial in itertools.count():
            await self._caller.pause(8)
            if stop.is_set():
                return
            body = {"from": str(_SETTLED[0]), "to": str(_SETTLED[-1]), "note": f"drill {serial}"}
            status, run = await self._caller.call("POST", "/api/v1/runs", json=body)
            self._records.cut_off["runs"] += status in CUT_OFF
            if status == 201:
                self._records.runs.append(_run(run))

    async def read_store(self, stored):
        stored.imported = {kind: await read() for kind, (_, read) in self._kinds.items()}
        for run in await self._caller.list_all("/api/v1/runs"):
            stored.runs[_run(run)] = len(await self._extract("payments", _SETTLED, run=run["id"]))

    def _contracts_file(self, serial):
        terms = {"start_date": _AWARDED[0], "end_date": _AWARDED[-1], "telephone": f"01632 {serial:06}"}
        return "".join(contract_import.to_csv(replace(self._contracts[0], id=each, **terms) for each in _IMPORTED))

    async def _telephones(self):
        contracts = await self._caller.insist("GET", "/api/v1/contracts")
        return {int(each["telephone"].split()[1]) for each in contracts if each["start_date"] == str(_AWARDED[0])}

    async def _prices(self):
        return {int(each["availability_price"]) for each in await self._extract("awards", _AWARDED)}

    async def _extract(self, name, days, **more):
        query = {"from": str(days[0]), "to": str(days[-1]), "format": "json"} | more
        return await self._caller.insist("GET", f"/api/v1/extracts/{name}", params=query)


def _awards_file(contract_ids, dates, price):
    days = [f"{z(day.start)},{z(day.end)}" for day in map(OperationalDay, dates)]
    return "\n".join(
        [_AWARD_HEADINGS, *(f"{day},{each},NBM,10,{price},Accepted" for day in days for each in contract_ids)]
    )


def _run(reply):
    return Run(reply["id"], reply["note"], reply["periods"])
