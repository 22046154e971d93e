"""The import dialog, for each kind of CSV file."""

import asyncio

from fastapi.responses import Response

from asdp.console.replies import dialog, done
from asdp.console.visits import Visit, path_within
from asdp.core.files.imports import ImportKind, import_file
from asdp.core.files.report import Report
from asdp.stor.contracts import contracts_csv


def import_dialog(
    visit: Visit, subject: ImportKind, report: Report | None = None, *, refused: bool = False
) -> Response:
    """Return the dialog, which posts its file to the address that it came from."""
    address = path_within(visit.request).partition("?")[0]
    return dialog(
        "import", subject=subject, address=address, report=report, refused=refused, columns=contracts_csv.COLUMNS
    )


async def take_file(visit: Visit, subject: ImportKind, *, dry_run: bool, previewed: str) -> Response:
    """Import the request's body. If that would differ from the dry run on show, save nothing and show a new one."""
    content, name = await visit.request.body(), visit.actor.name
    report = await asyncio.to_thread(
        import_file, visit.store, subject, content, dry_run=dry_run, actor=name, only_as=previewed or None
    )
    if not report.applied:
        return import_dialog(visit, subject, report, refused=not dry_run)
    return done(" ".join([report.summary, *report.notes]), reload=subject is not ImportKind.FORECAST)
