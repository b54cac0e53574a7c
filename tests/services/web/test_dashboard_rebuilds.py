"""Rebuilds and dry runs on the dashboard. The fleet is in memory, so that a rebuild can be held still."""

from types import SimpleNamespace

import pytest
import pytest_asyncio
from playwright.async_api import expect

from services.api.server import serving
from services.api.settings import ApiSettings
from services.ports import Rebuild
from services.simulator.usage import Discharge, Rest
from tests.support.api import READ_TOKEN, T0, TOKENS, backend_in
from tests.support.browser import PHONE, assert_fits_a_phone
from tests.support.dry_runs import FLAT, VACUUM, samples_of, store, vacuum
from twin import Profile

pytestmark = pytest.mark.asyncio(loop_scope="module")

EARLY = Profile(name="early", cells=5, protector={"part": "generic", "uv_v": 3.4})
OFFER = "The pack's profile has changed"


@pytest_asyncio.fixture(loop_scope="module")
async def backend(tmp_path):
    async with backend_in(tmp_path, profiles={"vacuum": VACUUM, "early": EARLY}) as backend:
        await store(backend, samples_of(vacuum(FLAT, "flat"), 900))
        await store(
            backend, samples_of(vacuum([Rest(30), Discharge(6, until_soc=0.15)], "wrong"), 400), "early"
        )
        yield backend


@pytest_asyncio.fixture(loop_scope="module")
async def service(backend):
    async with serving(ApiSettings(listen="127.0.0.1:0"), backend) as url:
        yield SimpleNamespace(url=url)


def set_rebuild(backend, pack, state, reason="request", **progress):
    backend.fleet.rebuilt[pack] = Rebuild(pack=pack, profile="vacuum", reason=reason, state=state, **progress)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


async def test_a_change_of_profile_leads_through_a_dry_run_and_a_rebuild_to_the_old_events(
    visit, backend, service
):
    async with visit(service, "packs/wrong") as page:
        trip = page.locator(".timeline li").filter(has=page.get_by_text("Trip", exact=True))
        await expect(trip).to_have_count(1)
        await expect(button(page, "Dry run")).to_have_count(0)
        await page.get_by_label("Profile").select_option("vacuum")
        await button(page, "Apply").click()
        await expect(page.get_by_text(OFFER)).to_be_visible()
        await page.reload()
        await expect(page.get_by_text(OFFER)).to_be_visible()

        await button(page, "Dry run").click()
        await expect(page.get_by_text("A rebuild would find 0 trips, against 1 recorded.")).to_be_visible()
        await button(page, "Rebuild").click()
        await expect(page.get_by_text("A rebuild is waiting")).to_be_visible()
        assert backend.fleet.rebuilt["wrong"].start is None
        set_rebuild(backend, "wrong", "running", progress=0.4)
        await expect(page.get_by_role("progressbar")).to_have_attribute("value", "0.4")
        await backend.history.supersede("wrong", None, None)
        set_rebuild(backend, "wrong", "done", progress=1, samples=80, superseded=5)
        await expect(page.get_by_text("Rebuilt from 80 samples: 0 events added")).to_be_visible()
        await expect(trip).to_have_count(0, timeout=5000)

        await page.get_by_role("link", name="5 superseded").click()
        await expect(trip).to_contain_text("Superseded")
        await page.get_by_label("Superseded too").uncheck()
        await expect(page.get_by_text("No event matches")).to_be_visible()
        await page.get_by_label("Superseded too").check()
        await trip.locator(".plain-link").click()
        await expect(page.get_by_text("this no longer follows from them")).to_be_visible()


async def test_a_dry_run_says_where_the_data_cannot_tell_and_names_a_mistake(visit, backend, service):
    async with visit(service, "profiles/vacuum", failures="422", **PHONE) as page:
        await button(page, "Rebuild…").click()
        await page.get_by_label("Its other keys").fill("uv_v=2.5, thermistor=false")
        await page.get_by_label("Sense resistor").fill("10")
        await expect(button(page, "Rebuild")).to_be_disabled()
        await button(page, "Dry run").click()
        await expect(page.get_by_role("row", name="Under-voltage")).to_have_text("Under-voltage110 to 1")
        await expect(page.get_by_role("row", name="Over-current 1")).to_contain_text("0 or more")
        await expect(page.get_by_text("cut off at 2.70 V, so no sample shows")).to_be_visible()
        await assert_fits_a_phone(page, ".dry-run table")

        await page.get_by_label("Try a protector").fill("HTL9")
        await expect(page.locator(".dry-run")).to_be_empty()
        await page.keyboard.press("Enter")
        await expect(page.get_by_text("unknown part 'HTL9'")).to_be_visible()
    assert backend.fleet.rebuilt == {}


async def test_a_profiles_rebuild_counts_its_packs(visit, backend, service):
    await backend.fleet.assign("wrong", "vacuum")
    async with visit(service, "profiles/vacuum") as page:
        await button(page, "Rebuild…").click()
        await page.get_by_label("Period").select_option("Last 7 days")
        await button(page, "Rebuild").click()
        await expect(page.get_by_text("Rebuilding: 0 of 2 packs")).to_be_visible()
        assert backend.fleet.rebuilt["flat"].start > T0
        set_rebuild(backend, "flat", "done", added=2)
        await expect(page.get_by_text("Rebuilding: 1 of 2 packs")).to_be_visible()
        set_rebuild(backend, "wrong", "failed", cause="the history refused it")
        await page.get_by_role("link", name="1 rebuild failed").click()
        await expect(page.locator(".timeline li").first).to_contain_text("The history refused it.")


async def test_a_reader_sees_late_data_that_is_not_examined_and_can_change_nothing(visit, backend):
    set_rebuild(
        backend, "flat", "waiting", "late_data", late_samples=1200, start=T0, cause="the history is down"
    )
    await backend.fleet.assign("wrong", "vacuum")
    async with (
        serving(ApiSettings(listen="127.0.0.1:0", **TOKENS), backend) as url,
        visit(SimpleNamespace(url=url), failures="401") as page,
    ):
        await page.get_by_label("Token").fill(READ_TOKEN)
        await page.keyboard.press("Enter")
        await page.get_by_role("link", name="Late data of 1 pack is not examined yet").click()
        await page.get_by_role("link", name="flat").click()
        notice = page.locator(".notice", has_text="1,200 late samples are stored but not examined yet")
        await expect(notice).to_contain_text("The history is down.")
        set_rebuild(backend, "flat", "done", "late_data")
        await expect(notice).to_have_count(0)

        await page.goto(f"{url}/#/packs/wrong")
        await expect(page.locator(".timeline")).to_contain_text("Mismatch")
        await expect(page.get_by_role("button", name="Rebuild")).to_have_count(0)
