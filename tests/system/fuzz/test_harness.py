"""The fuzzer's harness, with no fuzzer."""

import os
import random
from pathlib import Path

import pytest

from asdp.stor.endpoints import server
from asdp.stor.metering import repository as metering_repository
from tests.system.fuzz import harness, inputs, mutations


@pytest.fixture
def target(settings):
    with harness.running(settings) as running:
        yield running


def test_the_seeds_are_taken_and_their_mutations_do_no_harm(target):
    seeds, chance = inputs.seeds(), random.Random(1)
    assert [target.send(seed) for seed in seeds] == [200] * len(seeds)
    corpus = sorted(Path(folder).iterdir()) if (folder := os.environ.get("FUZZ_CORPUS")) else []
    tried = [mutations.mutated(seed, chance) for seed in seeds * 10] + [each.read_bytes() for each in corpus]
    assert {200, 500} <= {target.send(each) for each in tried}


def test_the_harness_notices_a_failure_a_loss_and_a_leak(target, monkeypatch):
    reading, _, declaration, *_ = inputs.seeds()
    monkeypatch.setattr(metering_repository, "add_readings", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        target.send(reading)
    monkeypatch.setattr(metering_repository, "add_readings", lambda *_: None)
    with pytest.raises(AssertionError, match="acknowledged and not kept"):
        target.send(reading)
    monkeypatch.setattr(server, "redact_envelope", lambda root: "".join(root.itertext()))
    with pytest.raises(AssertionError, match="the password has leaked"):
        target.send(declaration)
