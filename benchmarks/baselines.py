"""What metering is measured against: a FastAPI route that does nothing, and a Spyne service that does the job."""

import os
import threading
from collections.abc import Callable
from contextlib import nullcontext
from datetime import datetime
from decimal import Decimal

import spyne
from fastapi import FastAPI
from rig import PASSWORD
from spyne.protocol.soap import Soap11
from spyne.server.wsgi import WsgiApplication
from sqlalchemy import Column, DateTime, MetaData, Table, Text, create_engine, event

NAMESPACE = "http://www.nationalgrid.com/pas/cdsa/RealtimeMetering"

constant = FastAPI()


@constant.post("/soap/v2/RealtimeMetering")
async def nothing() -> str:
    return "SUCCESS"


def usual() -> Callable[..., object]:
    """It validates, compares a password and commits one row. It keeps no heartbeat and applies no rule."""
    engine, turn = create_engine(os.environ["BASELINE_URL"], pool_size=10), nullcontext()
    if engine.name == "sqlite":
        turn = threading.Lock()  # Or its threads would sleep while they wait for SQLite's one writer.
        event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA journal_mode=WAL"))
    key = Column("time", DateTime, primary_key=True), Column("contract", Text, primary_key=True)
    readings = Table("baseline_readings", MetaData(), *key, Column("mw", Text))
    readings.create(engine)

    class Metering(spyne.Service):
        @spyne.rpc(spyne.Unicode, spyne.Unicode, spyne.DateTime, spyne.Decimal, spyne.DateTime, _returns=spyne.Unicode)
        def RealtimeMeteringDetails(  # noqa: N802
            context: spyne.MethodContext,  # noqa: N805
            ServiceType: str,  # noqa: N803
            ContractID: str,  # noqa: N803
            DateTimeOfMeterReading: datetime,  # noqa: N803
            MeterReading: Decimal,  # noqa: N803
            DateTimeStamp: datetime,  # noqa: N803
        ) -> str:
            if context.in_header_doc[0].findtext(".//{*}Password") != PASSWORD:
                raise spyne.Fault("Client", "Invalid username or password")
            row = {"time": DateTimeOfMeterReading, "contract": ContractID, "mw": str(MeterReading)}
            with turn, engine.begin() as connection:
                connection.execute(readings.insert(), row)
            return "SUCCESS"

    protocols = {"in_protocol": Soap11(validator="lxml"), "out_protocol": Soap11()}
    return WsgiApplication(spyne.Application([Metering], NAMESPACE, **protocols))
