"""The agents' routes for their own statements and extracts."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from asdp.bm.gateway.routes.dependencies import AGENT_READER, AgentGateway, ReadingAgent
from asdp.bm.readers import Reader
from asdp.bm.statements import schemas
from asdp.bm.statements.extracts import OPEN_TO_AGENTS
from asdp.bm.statements.routes import write_statement
from asdp.core.auth.permissions import Actor
from asdp.core.files.extract_routes import OwnExtractQuery, download
from asdp.core.files.extracts import ExtractScope

router = APIRouter(tags=["Your settlement"])


@router.get("/statement", response_model=schemas.BmStatementView)
async def show_statement(
    query: Annotated[schemas.OwnStatementQuery, Query()], request: Request, reader: Reader = AGENT_READER
) -> Response:
    """Return what you are paid for the acceptances that were issued to you, on a range of settlement dates."""
    sources = request.app.state.markets.run_sources
    return await reader.respond(lambda tx: write_statement(tx, sources, query, reader.agent))


@router.get("/extracts/{name}", response_class=StreamingResponse)
async def extract(
    name: Annotated[str, Path(max_length=64, description=", ".join(OPEN_TO_AGENTS))],
    query: Annotated[OwnExtractQuery, Query()],
    request: Request,
    agent: ReadingAgent,
    gateway: AgentGateway,
) -> StreamingResponse:
    """Download your rows of an extract. The header `Extract-Run` gives its run, or `live`."""
    own = {key: one for key, one in request.app.state.markets.extracts.items() if "agent" in one.filters}
    scope = ExtractScope(query.first, query.last, run=query.run, final=query.final, unit=query.unit)
    return download(gateway.database, own, name, scope, query.format, caller=Actor.of_agent(agent), cursor=query.cursor)
