"""Schemathesis holds the running API to its own OpenAPI document."""

import asyncio

import schemathesis
from hypothesis import HealthCheck, given, settings, strategies
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from services.notify.book import AlertBook
from tests.support.api import ADMIN_TOKEN, TOKENS, bearer, client_of, sample, trip
from tests.support.history import day_of_use
from tests.support.ports import firing

CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]


def exercise(url, known):
    """Send generated requests, valid and not, to every route but the endless stream."""
    schema = schemathesis.openapi.from_url(f"{url}/openapi.json").exclude(path="/api/v1/stream")
    statuses = {}

    @settings(max_examples=15, suppress_health_check=list(HealthCheck))
    @given(data=strategies.data())
    def check(operation, data):
        case = data.draw(
            operation.as_strategy(generation_mode=data.draw(strategies.sampled_from(GenerationMode)))
        )
        if case.path_parameters and data.draw(strategies.booleans()):
            case.path_parameters = {name: known[name] for name in case.path_parameters}
        response = case.call_and_validate(headers=bearer(ADMIN_TOKEN), checks=CHECKS)
        statuses.setdefault(operation.label, set()).add(response.status_code)

    for operation in schema.get_all_operations():
        check(operation.ok())
    return statuses


async def test_no_request_breaks_the_api_or_its_schema(backend):
    event, alert = trip(cell=3), firing()
    backend.fleet.step(sample(), "vacuum")
    await backend.history.write([(sample(), 0.5)], [event, alert], [day_of_use(pack="vac-1")])
    await AlertBook(backend.registry).fold([alert])
    async with client_of(backend, **TOKENS) as client:
        known = {"pack": "vac-1", "name": "vacuum", "event_id": event.id, "alert_id": alert.id}
        statuses = await asyncio.to_thread(exercise, str(client.base_url), known)
    assert 200 in statuses["GET /api/v1/events"]
    assert 200 in statuses["GET /api/v1/packs/{pack}"]
