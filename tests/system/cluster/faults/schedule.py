"""Which faults strike when. One seed always gives the same schedule, though not the same interleaving."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from asdp.core.errors import Problem

KINDS = ("kill a node", "terminate a node", "pause a node", "kill Redis", "kill PostgreSQL")

_OVERLAPPING = 0.6
_CALM_S = 0.5
_FIRST_WITHIN_S = 0.25
"""About as long as the calls take that begin with a round. Most faults come early, as most calls are brief."""


class Fault(NamedTuple):
    kind: str
    target: str
    after_s: float
    lasts_s: float


def rounds(count, seed):
    """The faults of a round overlap. Each kind comes once in every five, and the first round has two faults."""
    chance, planned, kinds = random.Random(seed), [], []
    for number in range(count):
        kinds = kinds or chance.sample(KINDS, len(KINDS))
        kind = kinds.pop()
        targets = ["node 1", "node 2"] if kind.endswith("node") else [kind.split()[1]]
        lasts_s = chance.uniform(4.5, 6) if kind == "pause a node" else chance.uniform(0.6, 1.5)
        others = [each for each in targets if planned and each != planned[-1][0].target]
        if others and len(planned[-1]) == 1 and (number == 1 or chance.random() < _OVERLAPPING):
            planned[-1].append(Fault(kind, chance.choice(others), chance.uniform(0, 0.5), lasts_s))
        else:
            planned.append([Fault(kind, chance.choice(targets), _FIRST_WITHIN_S * chance.random() ** 2, lasts_s)])
    return planned


def inflict(cluster, faults):
    """Returns a little after everything is whole again."""
    servers = {each.name: each for each in cluster.servers}
    store_goes = any(each.target == "PostgreSQL" for each in faults)
    with ThreadPoolExecutor() as threads:
        list(threads.map(lambda each: _strike(servers[each.target], each, store_goes), faults))
    time.sleep(_CALM_S)
    for each in cluster.servers:
        assert each.pid, f"{each.name} ended by itself. {each.log_tail()}"


def _strike(server, fault, store_goes):
    time.sleep(fault.after_s)
    if fault.kind == "pause a node":
        server.pause()
    elif fault.kind == "terminate a node":
        server.stop()
        assert server.process.returncode == 0, f"{server.name} did not drain. {server.log_tail()}"
    else:
        server.kill()
    time.sleep(fault.lasts_s)
    server.resume()
    survivor = server.pid
    try:
        server.start()
    except Problem:
        if survivor or not store_goes:
            raise
        time.sleep(2)  # A node cannot start without its store. Its supervisor would try again.
        server.start()
