"""The drill's nodes, which are quick to start again, and divide small jobs as a real node divides large ones."""

from unittest import mock

from asdp.tools.cluster.servers import Node
from tests.support.commands import Forked

_BATCH_SIZES = {
    "asdp.bm.submissions.service._BYTES_AT_ONCE": 2500,  # Three units' rows.
    "asdp.stor.awards.service._AWARDS_AT_ONCE": 30,
    "asdp.stor.settlement.service.settlement_runs._DAYS_PER_WRITE": 30,
}


def use_small_batches():
    """Make a job take several transactions, so that a fault can come between them."""
    for name, size in _BATCH_SIZES.items():
        mock.patch(name, size).start()


class ForkedNode(Node):
    """Each start is a new process, forked from one that has imported everything and has never served."""

    def _launch(self):
        command = ["serve", "--port", self.port, *self._flags]
        first = f"from {__name__} import use_small_batches; use_small_batches()"
        self.process = Forked(command, self.environment, stdout=self.log, stderr=self.log, append=True, first=first)
