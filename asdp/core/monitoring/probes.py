"""What a proxy and Prometheus ask. None of it needs a token, because it must be answered with the store down."""

from collections.abc import Iterator

from fastapi import APIRouter, HTTPException
from fastapi.responses import Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, REGISTRY, Metric, generate_latest

from asdp.core.errors import Unavailable
from asdp.core.web.dependencies import Context

router = APIRouter(tags=["Health"])


@router.get("/healthz")
async def alive() -> dict[str, str]:
    return {"status": "alive"}


@router.get("/readyz")
async def ready(context: Context) -> dict[str, str]:
    """200 while the store can be written, the timers are running, and this node is not stopping.

    A restored store is ready, so that an operator can reach it. The body says what it is waiting for.
    """
    if why := await context.watch.unready() or context.timers_stalled():
        raise HTTPException(503, why.partition(":")[0])  # What follows may name a host or a path.
    try:
        return await context.readiness.ask()
    except Unavailable:
        raise HTTPException(503, "the store cannot be used") from None


@router.get("/metrics", response_class=Response)
async def scrape(context: Context) -> Response:
    """In Prometheus's text format."""
    gauges = await context.gauges()

    class All:
        def collect(self) -> Iterator[Metric]:
            yield from REGISTRY.collect()
            yield from gauges

    return Response(generate_latest(All()), media_type=CONTENT_TYPE_PLAIN_0_0_4)
