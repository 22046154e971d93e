"""Fuzz the EDT, EDL and EDT* readers, guided by coverage. It needs `pip install '.[dev,fuzz]'`.

    python -m tests.system.fuzz.run_bm CORPUS SECONDS

It stops at the first failure, and saves the input beside CORPUS. Further flags go to libFuzzer.
To store a corpus's verdicts: `BM_FUZZ_CORPUS=CORPUS pytest tests/system/fuzz/test_bm.py --store postgresql`.
"""

import random
import sys
from itertools import chain
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["asdp"]):
    from tests.system.fuzz import bm


def judge(content):
    for reader in bm.SEEDS:
        bm.tried(reader, content)


def mutate(content, most, seed):
    chance = random.Random(seed)
    return atheris.Mutate(content, most) if chance.random() < 0.3 else bm.mutated(content, chance)[:most]


def main(corpus, seconds, *flags):
    Path(corpus).mkdir(exist_ok=True)
    for number, seed in enumerate(chain(*bm.SEEDS.values())):
        Path(corpus, f"seed-{number}").write_bytes(seed)
    usual = ["-max_len=8000", "-timeout=5", f"-max_total_time={seconds}", f"-artifact_prefix={Path(corpus)}-"]
    atheris.Setup([sys.argv[0], corpus, *usual, *flags], judge, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
