"""EDT through two nodes on one PostgreSQL."""

import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

from sqlalchemy import func, select

from asdp.bm.submissions.formats import edt
from asdp.bm.submissions.repository import unit_data
from asdp.time.span import HOUR
from tests.support.agent import NOON, Agent, levels, pn, sbm
from tests.support.bm import BmUnit
from tests.support.nodes import new_store
from tests.support.platform import ok
from tests.support.xml import z


def test_nodes_share_the_sequence_the_notices_and_the_count_and_a_file_takes_effect_once(postgres, start, tmp_path):
    store = new_store(postgres, tmp_path / "store").model_copy(
        update={"edt_files_a_minute": 4, "edt_lock_after_min": 1}
    )
    first, second = start(store, edt=True), start(store, edt=True)
    first.go_to(NOON - HOUR / 2)
    BmUnit(first)
    here, there = Agent(first), Agent(second)
    both, validate = threading.Barrier(2), edt.validate

    def on_both_at_once(content, **given):
        if content == sbm(pn(1)):
            both.wait(30)
        return validate(content, **given)

    with here.logged_in() as near, there.logged_in() as far, mock.patch.object(edt, "validate", on_both_at_once):
        first.go_to(NOON)
        there.store(far, 1, sbm(pn(1)))
        here.store(near, 2, sbm(pn(2)))
        assert here.notice(2, "ACC") == there.notice(2, "ACC")
        assert far.nlst("NOTIFICATION") == [here.file(number, kind) for number in (1, 2) for kind in ("ACC", "ACK")]
    with ThreadPoolExecutor() as threads:
        assert all(threads.map(lambda agent: agent.put(3, sbm()).ok, (here, there)))
    first.wait()
    taken = first.get("/bm/submissions")
    assert [(it["outcome"], it["notified"]) for it in taken] == [("rejected", z(NOON)), *[("accepted", z(NOON))] * 3]
    with first.database.read() as tx:
        assert tx.scalar(select(func.count()).select_from(unit_data.profile_versions_table)) == 2
    assert levels(second) == [2]
    ok(here.put(5, sbm()))
    assert there.put(6, sbm()).status_code == 403
