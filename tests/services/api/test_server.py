import signal
import socket

import pytest
from playwright.async_api import async_playwright
from prometheus_client.parser import text_string_to_metric_families
from pydantic import ValidationError

from services.api.server import serving
from services.api.settings import ApiSettings
from services.errors import UserError
from services.intake.decoder import SourceReport
from services.ports import Unavailable
from tests.support.api import T0, answer_with, client_of, fetch, refusal, summary
from tests.support.servers import free_port, program


async def test_a_taken_port_is_a_users_error_and_a_freed_one_serves_again(backend):
    settings = ApiSettings(listen=f"127.0.0.1:{free_port()}")
    for _ in range(2):
        async with serving(settings, backend) as url:
            assert url == f"http://{settings.listen}"
            with pytest.raises(UserError, match=f"{settings.listen} is in use"):
                async with serving(settings, backend):
                    pass


async def test_nothing_is_bound_beyond_loopback_without_a_token(backend, monkeypatch):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it tried to listen"))
    with pytest.raises(UserError, match="other machines can reach"):
        async with serving(ApiSettings(listen="0.0.0.0:0"), backend):
            pass


@pytest.mark.parametrize("listen", ["8080", ":8080", "localhost", "localhost:99999", "http://localhost:80"])
def test_a_malformed_address_is_refused_with_an_example(listen):
    with pytest.raises(ValidationError, match=r"such as 127\.0\.0\.1:8080"):
        ApiSettings(listen=listen)


async def test_signals_stay_with_the_caller(backend):
    handler = signal.getsignal(signal.SIGTERM)
    async with client_of(backend) as client:
        await client.get("/healthz")
        assert signal.getsignal(signal.SIGTERM) is handler


async def test_readiness_follows_intake_and_keeps_the_cause_for_token_holders(backend, client):
    backend.fleet.faults["history"] = "influx.internal is down"
    assert (await client.get("/readyz")).status_code == 200
    backend.fleet.faults["intake"] = "broker.internal refused the password"
    assert refusal(await client.get("/readyz")) == (503, "Waiting for intake; /api/v1/fleet gives the cause.")
    assert (await client.head("/readyz")).status_code == 503
    assert (await client.get("/healthz")).json() == {"status": "ok"}
    assert (await fetch(client, "/fleet"))["problems"] == backend.fleet.faults


async def scrape(client):
    families = text_string_to_metric_families((await client.get("/metrics")).text)
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


async def test_metrics_cover_the_fleet_and_the_process(backend, client):
    packs = [
        summary("a", forecast_ts=T0 - 30, alerts=(("imbalance", "warning"),)),
        summary("b", forecast_ts=T0 - 10),
        summary("c", forecast_ts=T0 - 500, online=False),
    ]
    answer_with(backend.fleet, "summaries", packs)
    backend.fleet.reports.append(
        SourceReport(
            format="daly", topic="{pack}", samples=9, rejected=2, recent_rejects=[], doubted=4, repeated=1
        )
    )
    metrics = await scrape(client)
    assert metrics["packtwin_packs",] == 3
    assert metrics["packtwin_packs_by_status", "offline"] == 1
    assert metrics["packtwin_alerts", "imbalance", "warning"] == 1
    assert metrics["packtwin_forecast_age_seconds", "mean"] == 20
    assert metrics["packtwin_forecast_age_seconds", "max"] == 30
    assert metrics["packtwin_rejects_total", "daly", "{pack}"] == 2
    assert metrics["packtwin_doubts_total", "daly", "{pack}"] == 4
    assert metrics["packtwin_repeats_total", "daly", "{pack}"] == 1
    assert ("python_gc_collections_total", "0") in metrics


async def test_metrics_outlast_an_outage_of_the_fleets_store(backend, client):
    backend.fleet.faults["cluster"] = "no quorum"
    answer_with(backend.fleet, "summaries", Unavailable("no quorum"))
    assert (await scrape(client))["packtwin_problem", "cluster"] == 1


async def test_docs_work_in_a_browser_with_nothing_from_elsewhere(client):
    url, requested, errors = str(client.base_url), [], []

    async def only_the_service(route):
        requested.append(route.request.url)
        await (route.continue_() if route.request.url.startswith(url) else route.abort())

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program("chromium"))
        page = await browser.new_page()
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        await page.route("**/*", only_the_service)
        await page.goto(f"{url}/docs")
        await page.locator('[data-path="/api/v1/events/summary"]').wait_for()
        await browser.close()
    assert [each for each in requested if not each.startswith(url)] == errors == []
