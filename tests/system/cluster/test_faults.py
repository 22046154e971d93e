"""Two nodes under a simulated fleet, trading agents, an operator and a clerk, while their parts are killed and frozen.

ASDP_FAULTS says how many faults, and ASDP_FAULT_SEED which. By default there is one of each kind.
"""

import os
import pprint
import time
from collections import Counter

import pytest

from asdp.core.web import network, server
from asdp.tools.cluster.cluster import run_cluster
from tests.support.commands import asdp, environment
from tests.system.cluster.faults import drill, judge, schedule
from tests.system.cluster.faults.nodes import ForkedNode

FAULTS = int(os.environ.get("ASDP_FAULTS") or len(schedule.KINDS))
SEED = int(os.environ.get("ASDP_FAULT_SEED") or 1)


@pytest.mark.timeout(600 + 20 * FAULTS)
def test_every_promise_is_kept_through_the_faults(tmp_path, monkeypatch, capsys):
    assert 1 <= FAULTS <= 2000, "ASDP_FAULTS must be from 1 to 2,000, so that the run fits in one window"
    rounds, began = schedule.rounds(FAULTS, SEED), time.monotonic()
    monkeypatch.setattr("asdp.tools.cluster.cluster.Node", ForkedNode)
    with run_cluster(tmp_path, sandbox=True, settings={"ASDP_EDT_FILES_A_MINUTE": "1000"}) as cluster:
        monkeypatch.setattr(network, "shared_client_context", lambda: cluster.proxy.tls)
        token = asdp("token", "create", "drill", "--role", "admin", env=environment(**cluster.environment)).stdout
        with capsys.disabled():
            records, stored = server.run(drill.run(cluster, token.strip(), rounds, SEED))

    broken = judge.broken(records, stored)
    summary = {
        **Counter(each.kind for faults in rounds for each in faults),
        "faults that overlapped another": sum(len(faults) for faults in rounds if len(faults) > 1),
        **judge.counts(records, stored),
        "promises kept": len(judge.PROMISES) - len(broken),
        "promises broken": len(broken),
    }
    with capsys.disabled():
        print(f"\n{FAULTS} faults from seed {SEED}, in {time.monotonic() - began:.0f} s. The logs are in {tmp_path}")
        print("\n".join(f"{count:>8,}  {name}" for name, count in summary.items()))
    assert not broken, pprint.pformat({name: found[:10] for name, found in broken.items()})
    assert not judge.too_little(records, stored, FAULTS)
