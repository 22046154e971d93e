"""A CSV file is read alike whether its rows are taken many at a time or singly."""

import random

from asdp.core.errors import Invalid
from asdp.core.files import csv_reader

PLAIN = ["1,2,3", " 4 ,5,6", "7,,", '"1,1",2,3']
ODD = ["a,b,c", "b,a", "a,2,3", "a,b,a", "", " , , ", "1,2", "1,2,3,4", '"1\n1",2,3', '"x,2,3', '"x" ,2,3']


def read(content):
    try:
        return csv_reader.parse_csv(content, "the file", required=["a", "b"], optional=["c"], most=12).rows
    except Invalid as error:
        return str(error)


def test_the_size_of_a_block_changes_no_row_and_no_error(monkeypatch):
    chance, kinds = random.Random(1), set()
    for _ in range(500):
        lines = [chance.choice(ODD if chance.random() < 0.2 else PLAIN) for _ in range(chance.randrange(16))]
        content = chance.choice(["\n", "\r\n", "\r"]).join(["a,b,c", *lines]).encode()
        monkeypatch.setattr(csv_reader, "_BLOCK_LENGTH", 1000)  # The block then has the header, so no row is plain.
        singly = read(content)
        kinds.add(type(singly))
        for length in (1, 20):
            monkeypatch.setattr(csv_reader, "_BLOCK_LENGTH", length)
            assert read(content) == singly, content
    assert kinds == {list, str}
