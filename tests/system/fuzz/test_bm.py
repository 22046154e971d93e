"""The BM readers' fuzzing, with no fuzzer."""

import os
import random
from pathlib import Path

import pytest

from asdp.bm.rules.data import Level
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.formats import edt_star
from asdp.bm.submissions.repository import submissions, unit_data
from asdp.bm.submissions.repository.submissions import Channel
from asdp.bm.submissions.rules import common
from tests.support.bm import BmUnit
from tests.support.star import AGENT, NOW, REGISTER, document, record
from tests.system.fuzz import bm


def test_whatever_the_readers_are_given_their_verdicts_are_sound_and_can_be_stored(platform):
    corpus = sorted(Path(folder).iterdir()) if (folder := os.environ.get("BM_FUZZ_CORPUS")) else []
    chance, verdicts = random.Random(1), []
    for reader, seeds in bm.SEEDS.items():
        assert not any(bm.tried(reader, each).findings for each in seeds)
        own = [bm.tried(reader, bm.mutated(chance.choice(seeds), chance)) for _ in range(1000)]
        assert 20 < sum(not each.findings for each in own) < 500
        verdicts += own[:40] + [bm.tried(reader, each.read_bytes()) for each in corpus]
    for name in REGISTER:
        BmUnit(platform, name)
    with platform.database.write() as tx:
        for verdict in verdicts:
            number = submissions.add_submission(tx, b"", agent=AGENT, channel=Channel.EDT_STAR, notified=NOW)
            assert submission_service.apply_submission(tx, number, verdict)
            for kind in Level:
                given = {unit: data.levels[kind] for unit, data in verdict.accepted.items() if kind in data.levels}
                kept = unit_data.submitted_levels(tx, number, kind)
                assert {unit: [it._replace(origin=None) for it in own] for unit, own in kept.items()} == given


def test_the_harness_notices_an_overlap_that_is_let_through(monkeypatch):
    monkeypatch.setattr(common, "overlaps", lambda _: [])
    with pytest.raises(AssertionError):
        bm.tried(edt_star, document(record("MaximumLimit") * 2))
