"""The `serve` command, which runs the platform."""

import socket
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Annotated

import typer

from asdp.cli.options import RUN_PANEL, Port, Sandbox, WsdlDir
from asdp.core.errors import Invalid

app = typer.Typer()

EdtPort = Annotated[
    int | None, typer.Option(min=0, max=65535, help="Also take trading agents' EDT files over FTP, on this port.")
]


@app.command(rich_help_panel=RUN_PANEL)
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Port = 8000,
    sandbox: Sandbox = False,
    edt_port: EdtPort = None,
    wsdl_dir: WsdlDir = None,
) -> None:
    """Run the platform. Its database, in ASDP_DATA_DIR or at ASDP_DATABASE_URL, is created or migrated first."""
    import structlog

    from asdp import app as platform
    from asdp.core.monitoring import logs
    from asdp.core.settings import Settings
    from asdp.core.web import server

    settings = Settings.from_environment(wsdl_dir=wsdl_dir)
    logs.configure(settings.log_format or ("text" if sys.stderr.isatty() else "json"))
    log = structlog.get_logger()
    for name, like in Settings.misspelt().items():
        log.warning("a variable is no setting, and is ignored", name=name, like=like)
    with (
        server.listen(host, port) as listener,
        listen_for_edt(host, edt_port) as edt,
        platform.open_platform_database(settings, sandbox=sandbox) as (database, secret_key),
    ):

        async def run() -> None:
            async with platform.run_platform(database, secret_key, settings, listener, edt=edt):
                location = str(settings.data_dir) if database.is_sqlite else "PostgreSQL"
                if edt:
                    log.info("serving EDT", port=edt.getsockname()[1], tls=bool(settings.edt_cert_file))
                log.info("serving", url=server.url_of(listener), store=location, sandbox=sandbox)
                await platform.until_stopped()

        server.run_until_stopped(run())


def listen_for_edt(host: str, port: int | None) -> AbstractContextManager[socket.socket | None]:
    """Bind the FTP gateway's socket, if --edt-port was given."""
    from asdp.core.web import server

    try:
        return nullcontext() if port is None else server.bind(host, port)
    except OSError as error:
        raise Invalid(f"{error}. Choose another --edt-port") from None
