"""The dashboard on a service that is empty, large, locked or in trouble."""

import asyncio
import shlex

import pytest
from playwright.async_api import expect

from services.simulator.designs import profiles_toml
from tests.support.servers import InfluxDB
from tests.support.service import Service

pytestmark = pytest.mark.asyncio(loop_scope="module")

READ_TOKEN, ADMIN_TOKEN = "read-0123456789abcdef", "admin-0123456789abcdef"
CUT_OFF = [{"cells": [2.4], "current": 0, "dsg_fet": False}]


async def test_the_empty_fleets_command_works_and_an_outage_is_shown_and_outlasted(visit, tmp_path):
    with Service(tmp_path, '[[sources]]\ntopic = "site/{pack}"') as service:
        async with visit(service, failures="net::ERR_") as page:
            shown = await page.locator("pre").first.inner_text()
            name, *arguments = shlex.split(shown.replace("\\\n", ""))
            assert arguments[:4] == ["-h", "127.0.0.1", "-p", str(service.mqtt_port)]
            topic, payload = (arguments[arguments.index(flag) + 1] for flag in ("-t", "-m"))
            assert name == "mosquitto_pub"
            await service.publish([(topic, payload)])
            await page.get_by_role("link", name="my-pack").click()
            await expect(page.locator(".cells strong")).to_have_text(["3.710", "3.700"])

            await asyncio.to_thread(service.stop)
            await expect(page.get_by_role("alert")).to_contain_text("The service does not answer")
            await expect(page.locator(".cells strong")).to_have_text(["3.710", "3.700"])
            await asyncio.to_thread(service.start)
            await service.publish([(topic, {"cells": [3.6, 3.6]})])
            await expect(page.locator(".cells strong")).to_have_text(["3.600", "3.600"])
            await expect(page.locator("#banner")).to_be_empty()


async def test_without_history_the_live_state_and_new_events_go_on(visit, tmp_path):
    with InfluxDB(tmp_path / "influxdb") as influxdb:
        service = Service(tmp_path / "service", profiles_toml(), influxdb=influxdb)
    with service:
        await service.send("tracker-1", [{"cells": [2.52], "current": -1, "dsg_fet": True}])
        async with visit(service, "packs/tracker-1", failures="503|404") as page:
            await expect(page.get_by_text("History is unavailable")).to_have_count(3)
            await expect(page.get_by_role("alert")).to_contain_text("History")
            await service.send("tracker-1", CUT_OFF)
            await expect(page.locator(".timeline")).to_contain_text("Trip")
            await expect(page.get_by_role("img", name="Cell voltages")).to_be_visible()


async def test_a_token_signs_in_travels_only_in_a_header_and_decides_what_can_be_done(visit, tmp_path):
    async def sign_in(token):
        await page.get_by_label("Token").fill(token)
        await page.keyboard.press("Enter")

    tokens = {"API__READ_TOKEN": READ_TOKEN, "API__ADMIN_TOKEN": ADMIN_TOKEN}
    with Service(tmp_path, profiles_toml(), **tokens) as service:
        await service.send("tracker-1", [{"cells": [2.52], "current": -1, "dsg_fet": True}, *CUT_OFF])
        async with visit(service, "alerts?rule=trip", failures="401") as page:
            requests = []
            page.on("request", lambda request: requests.append(request))
            await sign_in("not the token")
            await expect(page.locator("form")).to_contain_text("The token is neither")

            await sign_in(READ_TOKEN)
            await expect(page.locator(".alerts")).to_contain_text("tracker-1")
            await page.reload()
            await expect(page.locator(".alerts")).to_contain_text("tracker-1")
            await expect(page.get_by_role("button", name="Acknowledge", exact=True)).to_have_count(0)
            stream = next(request for request in requests if "/stream" in request.url)
            assert stream.headers["authorization"] == f"Bearer {READ_TOKEN}"

            await page.get_by_role("button", name="Sign out").click()
            await expect(page.locator("body")).not_to_contain_text("tracker-1")
            assert await page.evaluate("sessionStorage.length + localStorage.length") == 0
            await sign_in(ADMIN_TOKEN)
            await page.get_by_role("button", name="Acknowledge", exact=True).click()
            await expect(page.locator(".alerts")).to_contain_text("acknowledged")
            assert not any("0123456789abcdef" in request.url for request in requests)


async def test_ten_thousand_packs_are_paged_and_searched(visit, tmp_path):
    with Service(tmp_path) as service:
        messages = [(f"packs/p{number:04}/telemetry", {"cells": [3.7, 3.7]}) for number in range(10_000)]
        await asyncio.gather(*(service.publish(messages[first::25]) for first in range(25)))
        async with visit(service) as page:
            await expect(page.locator(".pager")).to_contain_text("1–50 of 10,000")
            await page.get_by_role("button", name="Next", exact=True).click()
            await expect(page.locator("tbody .name").first).to_have_text("p0050")
            await expect(page.locator("tbody tr")).to_have_count(50)
            await page.get_by_label("Search").fill("9876")
            await expect(page.locator("tbody .name")).to_have_text(["p9876"])
