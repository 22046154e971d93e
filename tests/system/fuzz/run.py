"""Fuzz the SOAP entry point, guided by coverage. It needs `pip install '.[dev,fuzz]'`.

    python -m tests.system.fuzz.run CORPUS SECONDS

Further flags go to libFuzzer. Each new kind of failure is printed and saved beside CORPUS, and the run goes on.
To try a corpus on PostgreSQL: `FUZZ_CORPUS=CORPUS pytest tests/system/fuzz --store postgresql`.
"""

import hashlib
import os
import random
import sys
import tempfile
import time
import traceback
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["asdp"], exclude=["asdp.console", "asdp.migrations"]):
    from asdp.core.settings import Settings
    from tests.system.fuzz import harness, inputs, mutations

SLOW_S = 5
"""Of processor time, for one input."""


def main(corpus, seconds, *flags):
    corpus, outcomes, stack = Path(corpus), Counter(), ExitStack()
    findings = corpus.with_name(f"{corpus.name}-findings")
    for folder in (corpus, findings):
        folder.mkdir(exist_ok=True)
    for number, seed in enumerate(inputs.seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    words = (
        '"' + "".join(f"\\x{byte:02x}" for byte in word) + '"\n' for word in mutations.DICTIONARY if 0 < len(word) < 65
    )

    def send(data):
        began = time.process_time()
        try:
            outcome = target.send(data)
            assert time.process_time() - began < SLOW_S, "it is slow"
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            outcome = f"{type(error).__name__} at {Path(where.filename).name}:{where.lineno}"
            if outcomes[outcome] < 5:
                (findings / hashlib.sha256(data).hexdigest()[:12]).write_bytes(data)
            if not outcomes[outcome]:
                traceback.print_exc()
        outcomes[outcome] += 1
        if time.monotonic() > ends:  # libFuzzer never returns, so the tidying is done here.
            stack.close()
            print(f"{outcomes.total():,} inputs in {time.process_time():.0f} s of CPU: {dict(outcomes)}", flush=True)
            os._exit(any(isinstance(each, str) for each in outcomes))

    def mutate(data, most, seed):
        chance = random.Random(seed)
        return atheris.Mutate(data, most) if chance.random() < 0.3 else mutations.mutated(data, chance)[:most]

    scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    target, ends = stack.enter_context(harness.running(Settings.scratch(scratch))), time.monotonic() + int(seconds)
    (scratch / "words").write_text("".join(words))
    usual = ["-max_len=6000", "-timeout=120", f"-dict={scratch / 'words'}", f"-artifact_prefix={findings}{os.sep}"]
    usual.append("-entropic_scale_per_exec_time=1")  # Or whole metering files would take most of the time.
    atheris.Setup([sys.argv[0], str(corpus), *usual, *flags], send, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
