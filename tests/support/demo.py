"""`asdp demo` in a process of its own, reached as its welcome says."""

import re
import signal
import subprocess
from contextlib import contextmanager

from tests.support.commands import ASDP, environment
from tests.support.platform import Platform
from tests.support.provider import soon


class Demo(Platform):
    def __init__(self, process, log):
        self.process, self._log = process, log
        soon(lambda: "Ctrl-C" in self.output or process.poll() is not None, 120)
        assert process.poll() is None, self.output
        self.welcome = self.output
        self.url, self.token = re.search(r"ASDP_URL=(\S+) ASDP_TOKEN=(\S+)", self.welcome).groups()

    @property
    def output(self):
        """What it has printed, but for the log of low margins, which depend on the hour."""
        return re.sub(r"^.*\] alarm \w+ .*kind='low_margin'.*\n", "", self._log.read_text(), flags=re.MULTILINE)

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(30)


@contextmanager
def demo(folder, command=ASDP, port=0, arguments=(), **variables):
    """Its output, and any scratch store, are in `folder`."""
    log, env = folder / "demo.log", environment(TMPDIR=str(folder), **variables)
    with log.open("w") as file:
        process = subprocess.Popen(
            [*command, "demo", "--port", str(port), *arguments], cwd=folder, env=env, stdout=file, stderr=file
        )
    try:
        yield Demo(process, log)
    finally:
        process.kill()
        process.wait()
