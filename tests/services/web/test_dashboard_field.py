"""The demo's packs with the field's troubles, as the dashboard tells of them once their scenes are over."""

import time

import pytest
import pytest_asyncio
from playwright.async_api import expect

from services.simulator.designs import DESIGNS, profiles_toml
from services.simulator.field.scenes import SCENES, STICK, staged
from tests.support.browser import fact
from tests.support.servers import eventually
from tests.support.service import Service

pytestmark = pytest.mark.asyncio(loop_scope="module")

SCENE_S = 150


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service"), profiles_toml([STICK, DESIGNS["lantern"]])) as service:
        for name in SCENES:
            device, past = staged(name, time.time() - SCENE_S, seed=0)
            await service.send(
                name, [past] * bool(past) + [sent.payload for sent in device.messages(SCENE_S)]
            )
        await service.send("stick-probe", [{"cells": [3.6] * 5, "fault": 7}])
        yield service


async def event_route(service, pack, kind):
    await eventually(lambda: service.items("events", pack=pack, kind=kind))
    (event,) = service.items("events", pack=pack, kind=kind)
    return f"events/{event['id']}"


async def test_a_trip_that_cut_the_power_is_shown_as_inferred_with_its_confidence(visit, service):
    async with visit(service, await event_route(service, "stick-cut", "trip")) as page:
        await expect(fact(page, "Evidence")).to_have_text("Inferred")
        confidence = await fact(page, "Confidence").inner_text()
        await page.get_by_role("link", name="stick-cut").click()
        await expect(page.locator(".timeline")).to_contain_text(f"(inferred, {confidence} sure)")


async def test_a_trip_of_unknown_cause_says_so(visit, service):
    async with visit(service, await event_route(service, "stick-stall", "trip")) as page:
        await expect(fact(page, "Protection")).to_have_text("Cause unknown")
        await expect(page.get_by_text("do not show by which protection")).to_be_visible()


async def test_a_swap_is_told(visit, service):
    async with visit(service, await event_route(service, "stick-swap", "swap")) as page:
        await expect(fact(page, "Kind")).to_have_text("Battery swap")
        await expect(fact(page, "Noticed by")).to_be_visible()


async def test_a_sleeping_pack_is_no_trouble(visit, service):
    async with visit(service) as page:
        row = page.get_by_role("row", name="stick-asleep")
        await expect(row.locator(".tag")).to_have_text(["Asleep"])
        await expect(page.get_by_role("button", name="asleep")).to_contain_class("plain")
        await page.get_by_role("button", name="Need attention").click()
        await expect(row).to_have_count(0)
        await page.goto(f"{service.url}/#/packs/stick-asleep")
        await expect(page.locator(".timeline")).to_contain_text("Offline")
        await expect(page.locator(".tag.warning, .tag.critical")).to_have_count(0)


async def test_a_late_upload_is_examined_and_a_doubt_is_listed(visit, service):
    await event_route(service, "stick-late", "trip")
    async with visit(service, "service") as page:
        await expect(
            page.locator("li", has_text="For late data").filter(has_text="stick-late")
        ).to_contain_text("Done")
        await expect(page.locator("section", has_text="Kept, with doubts")).to_contain_text("fault")


async def test_a_rebuild_from_the_offer_supersedes_what_the_old_profile_gave(visit, service):
    _, past = staged("stick-cut", time.time(), seed=0)
    await service.send("stick-other", [past])
    old_trip = await event_route(service, "stick-other", "trip")
    async with visit(service, "packs/stick-other") as page:
        await page.get_by_label("Profile").select_option("lantern")
        await page.get_by_role("button", name="Apply").click()
        await page.get_by_role("button", name="Rebuild", exact=True).click()
        await expect(page.get_by_text(f"Rebuilt from {len(past)} samples")).to_be_visible()
        await page.goto(f"{service.url}/#/{old_trip}")
        await expect(page.get_by_text("this no longer follows from them")).to_be_visible()
