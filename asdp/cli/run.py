"""Commands that run a platform."""

import socket
import sys
from contextlib import AbstractContextManager, nullcontext
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from asdp.cli.options import WsdlDir, day_option

app = typer.Typer()

PANEL = "Run a platform"
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")]
EdtPort = Annotated[int | None, typer.Option(min=0, max=65535, help="Also serve EDT over FTP, on this port.")]


@app.command(rich_help_panel=PANEL)
def demo(port: Port = 8000, edt_port: EdtPort = None, wsdl_dir: WsdlDir = None) -> None:
    """A sandbox with simulated STOR and BM units. Its store is a scratch one unless ASDP_DATA_DIR is set."""
    from asdp.cli.welcome import welcome
    from asdp.core.monitoring import logs
    from asdp.core.settings import Settings
    from asdp.core.web import server
    from asdp.tools.demo.demo import run_demo

    logs.configure()
    with server.listen(server.LOOPBACK, port) as listener, _listen_for_edt(server.LOOPBACK, edt_port) as edt:
        settings = Settings.from_environment(wsdl_dir=wsdl_dir)
        server.run_until_stopped(run_demo(settings, listener, ready=welcome, edt=edt))
    print("\nStopped.")


@app.command(rich_help_panel=PANEL)
def serve(
    host: str = "127.0.0.1",
    port: Port = 8000,
    sandbox: Annotated[bool, typer.Option("--sandbox", help="With a clock that can be moved.")] = False,
    edt_port: EdtPort = None,
    wsdl_dir: WsdlDir = None,
) -> None:
    """The platform, on the store in ASDP_DATA_DIR. It creates or migrates the store first."""
    import structlog

    from asdp import app as platform
    from asdp.core.monitoring import logs
    from asdp.core.settings import Settings
    from asdp.core.web import server

    settings = Settings.from_environment(wsdl_dir=wsdl_dir)
    logs.configure(settings.log_format or ("text" if sys.stderr.isatty() else "json"))
    for name, like in Settings.misspelt().items():
        structlog.get_logger().warning("a variable is no setting, and is ignored", name=name, like=like)
    with (
        server.listen(host, port) as listener,
        _listen_for_edt(host, edt_port) as edt,
        platform.open_platform_database(settings, sandbox=sandbox) as (database, secret_key),
    ):

        async def run() -> None:
            async with platform.run_platform(database, secret_key, settings, listener, edt=edt):
                store = str(settings.data_dir) if database.is_sqlite else "PostgreSQL"
                if edt:
                    structlog.get_logger().info(
                        "serving EDT", port=edt.getsockname()[1], tls=bool(settings.edt_cert_file)
                    )
                structlog.get_logger().info("serving", url=server.url_of(listener), store=store, sandbox=sandbox)
                await platform.until_stopped()

        server.run_until_stopped(run())


@app.command(rich_help_panel=PANEL)
def replay(
    file: Annotated[Path, typer.Argument(help="NESO's published ASDP instruction log, as CSV.")],
    day: Annotated[date, day_option(help="The local date of the STARTs to re-enact.")],
    out: Annotated[Path | None, typer.Option(help="Write the replay's instructions extract here, as CSV.")] = None,
) -> None:
    """Re-enact one real day of STOR over SOAP, in a scratch store. Exits 1 if it differs from the log."""
    from asdp.cli.replaying import replay_and_report

    raise typer.Exit(replay_and_report(file, day, out))


def _listen_for_edt(host: str, port: int | None) -> AbstractContextManager[socket.socket | None]:
    from asdp.core.errors import Invalid
    from asdp.core.web import server

    try:
        return nullcontext() if port is None else server.bind(host, port)
    except OSError as error:
        raise Invalid(f"{error}. Choose another --edt-port") from None
