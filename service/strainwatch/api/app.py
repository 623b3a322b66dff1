"""Puts the routes together."""

from importlib import metadata

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from strainwatch.api import (
    adjustments,
    alerts,
    assessments,
    blocks,
    catalogue,
    combined,
    dashboard,
    duty,
    events,
    exports,
    figures,
    gauges,
    guard,
    health,
    overview,
    problems,
    records,
    report,
    response,
    retention,
    samples,
    sources,
    storage,
    webhooks,
)
from strainwatch.api.context import Parts
from strainwatch.api.hosts import Hosts
from strainwatch.api.keyring import Keyring

_ROUTES = (
    overview,
    gauges,
    figures,
    assessments,
    events,
    duty,
    response,
    exports,
    samples,
    sources,
    adjustments,
    alerts,
    webhooks,
    records,
    retention,
    storage,
    report,
    blocks,
    combined,
    catalogue,
)


def create_app(parts: Parts, keyring: Keyring, hosts: Hosts) -> FastAPI:
    """Build the application with its routes, dashboard, error handlers and access checks."""
    app = FastAPIOffline(
        title="Strainwatch",
        version=metadata.version("strainwatch"),
        description="Fatigue damage from strain gauges. The figures support an engineer's "
        "judgement and replace no inspection.",
        redoc_url=None,
        responses=problems.RESPONSES,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.parts = parts
    for routes in _ROUTES:
        app.include_router(routes.router, prefix="/api/v1")
    app.include_router(health.router)
    dashboard.install(app, keyring)
    problems.install(app)
    guard.install(app, keyring, hosts)
    return app
