"""Reading ahead in a thread."""

import threading
from itertools import count

import pytest

from asdp.core.files.ahead import read_ahead


def test_an_exception_comes_after_the_items_before_it():
    taken = []
    with pytest.raises(ZeroDivisionError), read_ahead(6 // number for number in (3, 2, 1, 0, 6)) as items:
        taken.extend(items)
    assert taken == [2, 3, 6]


def test_leaving_early_stops_the_thread_and_closes_the_source():
    numbers, threads = count(), set(threading.enumerate())
    source = (number for number in numbers)
    with read_ahead(source) as items:
        assert next(items) == 0
    assert next(numbers) <= 3
    assert next(source, "closed") == "closed"
    assert set(threading.enumerate()) <= threads
