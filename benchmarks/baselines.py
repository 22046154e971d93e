"""What metering is measured against: a FastAPI route that does nothing, and two Spyne services.

Both validate against a schema, compare a password as plain text, and commit each reading before they reply.
"""

import os
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal

import spyne
from fastapi import FastAPI
from rig import PASSWORD
from spyne.protocol.soap import Soap11
from spyne.server.wsgi import WsgiApplication
from sqlalchemy import Column, MetaData, Table, Text

from asdp.core.columns import Exact, Instant
from asdp.core.db.connect import open_database
from asdp.core.db.database import Database, Transaction
from asdp.core.settings import Settings
from asdp.stor.endpoints.messaging import InboundMessage
from asdp.stor.metering import service as metering_service
from asdp.stor.rules import messages

NAMESPACE = "http://www.nationalgrid.com/pas/cdsa/RealtimeMetering"

constant = FastAPI()


@constant.post("/soap/v2/RealtimeMetering")
async def nothing() -> str:
    return "SUCCESS"


def same_work() -> WsgiApplication:
    """With asdp's own rules and tables, so that only the way to them differs."""

    def take(tx: Transaction, reading: messages.RealtimeMetering, provider: str) -> None:
        if fault := metering_service.receive_readings(tx, [InboundMessage(reading, provider, tx.now, str)])[0].fault:
            raise spyne.Fault("Client", fault.code)

    return _service(_database(), take)


def one_insert() -> WsgiApplication:
    """It looks up no contract, applies no rule and keeps no heartbeat."""
    key = Column("time", Instant, primary_key=True), Column("contract", Text, primary_key=True)
    table, database = Table("bare_readings", MetaData(), *key, Column("mw", Exact)), _database()
    database.commit(lambda tx: table.create(tx.connection))
    insert = table.insert()
    return _service(
        database, lambda tx, it, _: tx.execute(insert, {"time": it.time, "contract": it.contract_id, "mw": it.mw})
    )


def _database() -> Database:
    return open_database(Settings(data_dir=os.environ["BASELINE_DIR"], database_url=os.environ["BASELINE_URL"] or None))


def _service(
    database: Database, take: Callable[[Transaction, messages.RealtimeMetering, str], object]
) -> WsgiApplication:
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
            username, password = (context.in_header_doc[0].findtext(f".//{{*}}{it}") for it in ("Username", "Password"))
            if password != PASSWORD:
                raise spyne.Fault("Client", "Invalid username or password")
            head = {
                "service_type": messages.ServiceType(ServiceType),
                "contract_id": ContractID,
                "stamp": DateTimeStamp,
            }
            reading = messages.RealtimeMetering(**head, time=DateTimeOfMeterReading, mw=MeterReading)
            database.commit(take, reading, username)
            return "SUCCESS"

    protocols = {"in_protocol": Soap11(validator="lxml"), "out_protocol": Soap11()}
    return WsgiApplication(spyne.Application([Metering], NAMESPACE, **protocols))
