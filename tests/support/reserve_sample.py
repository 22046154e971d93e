"""The sample Slow Reserve folder, to edit and to run commands on."""

import csv
import io

from asdp.time.text import parse_time
from asdp.tools.reserve_sample import PAYMENTS, write_folder
from tests.support.commands import asdp

NOW = "2026-06-10T12:00Z"
"""The sample then has 7 and 8 June, which are over, and 11 June."""


class Sample:
    def __init__(self, path, now=NOW):
        self.path, self.paid = path, path / PAYMENTS
        write_folder(path, parse_time(now))

    def run(self, command, *arguments, exit_code=0):
        done = asdp("reserve", command, self.path, *arguments)
        assert done.returncode == exit_code, done.stderr
        return done.stderr if exit_code in (1, 2) else done.stdout

    def rows(self, command, *arguments, exit_code=0):
        return list(csv.DictReader(io.StringIO(self.run(command, *arguments, "--format", "csv", exit_code=exit_code))))

    def replace(self, old, new, files="*.csv"):
        paths = [path for path in self.path.rglob(files) if old in path.read_text()]
        assert paths
        for path in paths:
            path.write_text(path.read_text().replace(old, new))

    def remove_lines(self, name, text):
        lines = (self.path / name).read_text().splitlines(keepends=True)
        assert any(text in line for line in lines)
        (self.path / name).write_text("".join(line for line in lines if text not in line))

    def add_line(self, name, line):
        with (self.path / name).open("a") as file:
            print(line, file=file)
