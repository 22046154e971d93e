"""Batches that are sized by the time they take."""

from types import SimpleNamespace

import pytest

from asdp.core.concurrency import tasks


@pytest.mark.parametrize(("item_s", "sizes"), [(0, [10, 30, 5]), (0.0011, [10, 18, 17]), (1, [10, *[1] * 35])])
def test_a_batch_is_sized_by_how_long_the_last_took(monkeypatch, item_s, sizes):
    taken, batches = [], []
    monkeypatch.setattr(tasks, "time", SimpleNamespace(thread_time=lambda: item_s * len(taken)))
    for batch in tasks.batched_by_time(range(45), 30):
        taken += batch
        batches.append(len(batch))
    assert (taken, batches) == (list(range(45)), sizes)
