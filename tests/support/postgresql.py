"""A PostgreSQL server of the tests' own, from the binaries on this machine."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from asdp.core import server


def binaries():
    on_path = [Path(found).resolve().parent] if (found := shutil.which("pg_ctl")) else []
    folders = [*sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True), *on_path]
    return next((each for each in folders if (each / "postgres").exists()), None)


@contextmanager
def running(folder_of_binaries):
    """Gives its URL, without a database name."""
    user = "nobody" if hasattr(os, "geteuid") and os.geteuid() == 0 else None  # It will not run as root.
    with server.listen("127.0.0.1", 0) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:

        def run(program, *arguments):
            command = [folder_of_binaries / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        if user:
            shutil.chown(folder, user)
        run("initdb", "--username=asdp", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync")
        options = f"-p {port} -h 127.0.0.1 -k {folder} -c fsync=off -c timezone=Asia/Tokyo"
        run("pg_ctl", "-o", options, "-l", f"{folder}/log", "--wait", "start")
        try:
            yield f"postgresql://asdp@127.0.0.1:{port}"
        finally:
            run("pg_ctl", "--mode=immediate", "stop")
