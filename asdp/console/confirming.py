"""Ask before a command that touches more than its form says."""

from collections.abc import Callable

from fastapi.responses import Response

from asdp.console.replies import dialog
from asdp.console.visits import Form, Visit, path_within
from asdp.core.db import consequences
from asdp.core.db.database import Transaction

_CODE = "confirmation"


def commit_or_ask(
    visit: Visit, form: Form, command: Callable[[Transaction], Response], *, question: str, button: str
) -> Response:
    """Return the command's reply, or a dialog that lists its consequences and sends the same form again."""
    try:
        with consequences.write(visit.store, form[_CODE]) as tx:
            return command(tx)
    except consequences.Unconfirmed as unconfirmed:
        return dialog(
            "consequences",
            question=question,
            button=button,
            address=path_within(visit.request),
            fields=[(name, value) for name, value in form.items() if name != _CODE],
            preview=unconfirmed.preview,
            changed=bool(form[_CODE]),
            now=visit.store.clock.now(),
        )
