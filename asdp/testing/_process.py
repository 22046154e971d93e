"""Start a platform in a process of its own, so that it changes nothing in the tests' process."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from asdp.testing._api import SandboxError
from asdp.testing._sandbox import Sandbox

_STOP_WITHIN_S = 15
# The platform stops when its standard input closes, which also happens if the tests' process is killed.
_PROGRAM = """
import os, signal, threading
threading.Thread(target=lambda: (os.read(0, 1), signal.raise_signal(signal.SIGTERM)), daemon=True).start()
from asdp.cli.main import main
main()
"""


@contextmanager
def start_sandbox(*, settings: Mapping[str, str] | None = None) -> Iterator[Sandbox]:
    """Run an empty sandbox on loopback while the block runs. Its store is temporary.

    It ignores this process's ASDP_… variables, and takes those in `settings`.
    """
    inherited = {name: value for name, value in os.environ.items() if not name.upper().startswith("ASDP_")}
    with tempfile.TemporaryDirectory(prefix="asdp-") as folder:
        seed, log = Path(folder, "seed.json"), Path(folder, "log.txt")
        seed.write_text("{}")
        arguments = ["serve", "--sandbox", "--port", "0", "--edt-port", "0", "--seed", str(seed)]
        with (
            log.open("wb") as errors,
            subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, *arguments],
                env={**inherited, "ASDP_LOG_FORMAT": "text", **(settings or {})},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
            ) as process,
        ):
            try:
                with closing(_connect(process, log)) as sandbox:
                    yield sandbox
            finally:
                _stop(process)


def _connect(process: "subprocess.Popen[str]", log: Path) -> Sandbox:
    printed = {}
    for line in process.stdout or ():
        name, _, value = line.strip().partition("=")
        printed[name] = value
        if name == "ASDP_URL":
            return Sandbox(value, printed["ASDP_TOKEN"], edt_port=int(printed["ASDP_EDT_PORT"]), log=log)
    raise SandboxError(f"the sandbox did not start:\n{log.read_text(errors='replace')}")


def _stop(process: "subprocess.Popen[str]") -> None:
    try:
        process.communicate(timeout=_STOP_WITHIN_S)
    except subprocess.TimeoutExpired:
        process.kill()
