"""Re-enact a real day's acceptances on its real PNs and bid-offer data, and compare the feed with them.

    python -m tests.bm.reenact FILE.SBM ACCEPTANCES.csv

The CSV has a row for each pair: unit, acceptanceNumber, acceptanceTime, timeFrom, levelFrom, timeTo, levelTo, soFlag
and storFlag. It exits 1 if the feed differs, or if the checks refuse one that no hole in the file explains.
"""

import csv
import sys
import tempfile
from collections import Counter, defaultdict
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

from asdp.bm.rules.data import Steps
from asdp.core.settings import Settings
from asdp.time.days import OperationalDay
from asdp.time.span import NEVER
from tests.support.agent import Agent
from tests.support.bm import BmUnit
from tests.support.platform import InProcess, ok
from tests.support.xml import z

FASTEST = Steps((Decimal(999),))
PERMISSIVE = {"rure": FASTEST, "rdre": FASTEST, "nto": 0, "ntb": 0, "ndz": 0, "mzt": 0, "mnzt": 0}


def moment(text):
    return datetime.fromisoformat(f"{text}Z")


def read(path):
    """The pairs of each acceptance, in the order in which they were issued."""
    found = defaultdict(list)
    for row in csv.DictReader(path.read_text().splitlines()):
        key = moment(row["acceptanceTime"]), row["unit"], int(row["acceptanceNumber"])
        pair = moment(row["timeFrom"]), int(row["levelFrom"]), moment(row["timeTo"]), int(row["levelTo"])
        found[*key, row["soFlag"] == "T", row["storFlag"] == "T"].append(pair)
    return {key: sorted(pairs) for key, pairs in sorted(found.items())}


def set_the_scene(platform, sbm, instructed, day):
    platform.go_to(day.start - timedelta(hours=19))
    records = [line.split(",") for line in sbm.decode().splitlines() if line.startswith("PN")]
    agent = Agent(platform, records[0][1])
    units = {name: BmUnit(platform, name, agent=agent.name) for name in sorted({each[2] for each in records})}
    ok(agent.put(1, sbm))
    assert agent.notice(1, "ACC").count(" OK") == len(units)
    for name in instructed:
        units[name].give(sel=[(day.start - timedelta(hours=1), 0, NEVER, 0)], **PERMISSIVE)
    return units, agent


def explanation(start, number, cut_until, previous):
    """Why an acceptance may seem to start from nowhere. `previous` is the number of the unit's last."""
    if cut_until and start <= cut_until:
        return "it starts on a pair that began before 05:00, and the file has no such pairs"
    if previous != number - 1:
        return "the one before it is not in the file"
    return None


def reenact(platform, sbm, real):
    day = OperationalDay.containing(min(pair[0] for pairs in real.values() for pair in pairs))
    units, agent = set_the_scene(platform, sbm, {key[1] for key in real}, day)
    expected, refused, previous, cut_until, now = {}, Counter(), {}, {}, None
    for (time, name, number, so_flag, stor_flag), pairs in real.items():
        if time != now:
            platform.go_to(now := time)
        if time < day.start:
            cut_until[name] = pairs[0][0]
        points = dict.fromkeys(point for pair in pairs for point in (pair[:2], pair[2:]))
        flags = {"so_flag": so_flag, "stor_flag": stor_flag}
        if (reply := units[name].instruct(*points, **flags)).status_code == 409:
            hole = explanation(pairs[0][0], number, cut_until.get(name), previous.get(name))
            why = reply.json()["reasons"] == ["start_level"] and hole
            refused[why or f"UNEXPLAINED {name} {number}: {reply.json()['detail']}"] += 1
            reply = units[name].instruct(*points, override=True, **flags)
        ours, previous[name] = ok(reply)["number"], number
        ok(agent.http("POST", f"/instructions/{name}/{ours}/confirm"))
        expected[name, ours] = [(z(time), z(a), first, z(b), last, so_flag, stor_flag) for a, first, b, last in pairs]
    platform.go_to(day.end + timedelta(hours=20))
    return expected, refused


def published(platform, recipient):
    fields = "acceptanceTime", "timeFrom", "levelFrom", "timeTo", "levelTo", "soFlag", "storFlag"
    found = defaultdict(list)
    for publication in platform.get(f"/publications?dataset=BOALF&recipient={recipient}"):
        assert publication["published"] <= publication["due"], publication
        for row in publication["rows"]:
            found[row["nationalGridBmUnit"], row["acceptanceNumber"]].append(tuple(row[each] for each in fields))
    return found


def main(sbm, acceptances):
    with tempfile.TemporaryDirectory() as folder:
        platform = InProcess(Settings.scratch(Path(folder)))
        try:
            expected, refused = reenact(platform, sbm.read_bytes(), read(acceptances))
            feeds = {recipient: published(platform, recipient) for recipient in ("BMRA", "SAA")}
        finally:
            platform.stop()
    print(f"{len(expected):,} acceptances, of which {refused.total()} needed an override")
    for why, count in refused.most_common():
        print(f"{count:5}  {why}")
    for recipient, feed in feeds.items():
        print(
            f"{sum(feed.get(key) == rows for key, rows in expected.items()):,} are the same in the {recipient}'s feed"
        )
    return any(feed != expected for feed in feeds.values()) or any(why.startswith("UNEXPLAINED") for why in refused)


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:])))
