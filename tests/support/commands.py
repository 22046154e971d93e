"""Run the `asdp` command in a process of its own.

Importing the package takes far longer than most commands do. So a command is forked from a process that has imported
everything already. It still has its own environment, streams, signals and exit status.
"""

import multiprocessing
import multiprocessing.connection
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

ASDP = [sys.executable, "-m", "asdp"]

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(["tests.support.preloaded"])
_reading_exit_codes = threading.Lock()
"""An exit code can be read only once, and starting any process reads those of all that have ended."""


def environment(settings=None, **more):
    env = {name: value for name, value in os.environ.items() if not name.startswith("ASDP_")}
    if settings:
        env["ASDP_DATA_DIR"] = str(settings.data_dir)
        if settings.database_url:
            env["ASDP_DATABASE_URL"] = settings.database_url.get_secret_value()
    return env | more


def asdp(*arguments, env=None, input="", stdin=None, cwd=None, timeout=None):  # noqa: A002
    """Run a command to its end, and return what `subprocess.run` would."""
    with tempfile.TemporaryDirectory() as folder:
        typed, stdout, stderr = (Path(folder, name) for name in ("stdin", "stdout", "stderr"))
        typed.write_text(input or "")
        process = Forked(arguments, env or environment(), cwd=cwd, stdin=stdin or typed, stdout=stdout, stderr=stderr)
        try:
            process.wait(timeout)
        finally:
            process.kill()
        return subprocess.CompletedProcess(arguments, process.wait(), stdout.read_text(), stderr.read_text())


def asdp_from_cold(*arguments, env=None, **options):
    """Run a command in a new interpreter, which has imported only what the command asks for.

    Use it once for each command that opens the store, since a table is known only when its module has been imported.
    """
    command = [*ASDP, *map(str, arguments)]
    return subprocess.run(command, env=env or environment(), capture_output=True, text=True, check=False, **options)


class Forked:
    """A running command, with the methods of `subprocess.Popen` that the tests use.

    Its streams are given as paths. `first` is Python that it runs before the command.
    """

    def __init__(self, arguments, env, *, stdout, stderr, stdin=os.devnull, cwd=None, first="", append=False):
        self._arguments = [str(each) for each in arguments]
        for path in (stdout, stderr):
            path.open("a" if append else "w").close()
        self._process = _forks.Process(target=_run, args=(self._arguments, env, cwd, stdin, stdout, stderr, first))
        with _reading_exit_codes:
            self._process.start()
        self.pid, self.kill, self.terminate = self._process.pid, self._process.kill, self._process.terminate

    def poll(self):
        with _reading_exit_codes:
            return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        if self.poll() is None:
            multiprocessing.connection.wait([self._process.sentinel], timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._arguments, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


def _run(arguments, env, cwd, stdin, stdout, stderr, first):
    from tests.support.preloaded import main  # multiprocessing hides an ImportError in it, and this does not.

    for number, (path, mode) in enumerate([(stdin, "r"), (stdout, "a"), (stderr, "a")]):
        with Path(path).open(mode) as file:
            os.dup2(file.fileno(), number)
    sys.stdin = os.fdopen(0, closefd=False)  # multiprocessing has closed the usual one.
    os.chdir(cwd or ".")
    os.environ.clear()
    os.environ.update(env)
    tempfile.tempdir = None
    sys.argv = ["asdp", *arguments]
    exec(first, {})
    main()
