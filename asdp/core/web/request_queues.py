"""Decide when each request to the API or the console runs, and at what priority.

The control room has threads of its own, so no number of statements can keep the desk waiting. Callers take turns, so
one caller's backlog hardly delays another. A read stops when its client has gone.
"""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from fnmatch import translate
from typing import NamedTuple

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from asdp.core.auth.permissions import ACTOR, STAFF, Actor, Role
from asdp.core.concurrency.priority import Priority, going_first, running_at
from asdp.core.concurrency.queues import FairSemaphore
from asdp.core.web.incoming import client_address
from asdp.core.web.routing import PROBES
from asdp.core.web.server import IS_CLOSED


class ControlRoom(NamedTuple):
    """The paths whose requests go before all others."""

    paths: Sequence[str]
    """What operators watch and give commands through, with `*` for any text."""
    proposals: Sequence[str]
    """Those where a POST only reads, and may read the whole market. It must not compete with a command."""
    cease_dialog: str
    """The one read that never queues, since an operator cannot cease a unit from the console without it."""


class RequestQueues:
    """Middleware that makes a request wait for its turn. The turn lasts until the reply begins."""

    def __init__(self, app: ASGIApp, control_room: ControlRoom) -> None:
        self._app = app
        self._control_room = re.compile("|".join(map(translate, control_room.paths)))
        self._proposal_paths = control_room.proposals
        self._cease_dialog = re.compile(translate(control_room.cease_dialog))
        # These and the downloads come to 33 of FastAPI's 40 threads, which leaves the rest for commands.
        self._control_room_reads = FairSemaphore(4, each=2)
        self._proposals = FairSemaphore(3, each=2)
        self._reads = FairSemaphore(6, each=2)
        self._writes = FairSemaphore(8, each=4)
        self._anonymous = FairSemaphore(2, each=1)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        queue, priority = self._classify(scope)
        is_read, replying = scope["method"] == "GET", False

        def is_abandoned() -> bool:
            return is_read and not replying and scope[IS_CLOSED]()  # A streamed reply notices for itself.

        async def send_and_end_turn(message: Message) -> None:
            nonlocal replying
            replying = True
            turn.close()
            await send(message)

        with running_at(priority, is_abandoned=is_abandoned), ExitStack() as turn:
            if queue:
                await queue.acquire(caller := _caller(scope))
                turn.callback(queue.release, caller)
            if is_abandoned():
                return
            if priority > Priority.BACKGROUND:
                turn.enter_context(going_first(priority))
            await self._app(scope, receive, send_and_end_turn)

    def _classify(self, scope: Scope) -> tuple[FairSemaphore | None, Priority]:
        """Return the queue that a request waits in, if any, and its priority."""
        path, is_read, actor = scope["path"].removeprefix(scope["root_path"]), scope["method"] == "GET", scope[ACTOR]
        if not isinstance(actor, Actor):
            # Signing in has its own limits, and a wrong password's delay must not hold up other requests.
            is_queued = path not in PROBES and (is_read or path.startswith("/api/"))
            return self._anonymous if is_queued else None, Priority.BACKGROUND
        if self._control_room.match(path):
            if actor.has_any((Role.OPERATOR,)) and (not is_read or self._cease_dialog.match(path)):
                return (self._proposals, Priority.NORMAL) if path in self._proposal_paths else (None, Priority.URGENT)
            if is_read and actor.has_any(STAFF):
                return self._control_room_reads, Priority.NORMAL
        return self._reads if is_read else self._writes, Priority.BACKGROUND


def _caller(scope: Scope) -> str:
    """Return who takes the turn. All of one provider's users and tokens share theirs."""
    if isinstance(actor := scope[ACTOR], Actor):
        return actor.party or actor.name
    return client_address(scope)
