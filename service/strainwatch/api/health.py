"""Probes and metrics."""

from fastapi import APIRouter, HTTPException, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from strainwatch.api.context import Service
from strainwatch.api.metrics import Metrics

router = APIRouter(tags=["health"])


@router.get("/healthz")
async def alive() -> dict[str, str]:
    """Answer as long as the process is running."""
    return {"status": "alive"}


@router.get("/readyz")
async def ready(service: Service) -> dict[str, str]:
    """Say whether the service is migrated, compiled, subscribed and able to store."""
    if problems := service.problems():
        raise HTTPException(503, "; ".join(problems))
    return {"status": "ready"}


@router.get("/metrics", response_class=Response)
def metrics(service: Service) -> Response:
    """Return the service's metrics in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(Metrics(service))
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
