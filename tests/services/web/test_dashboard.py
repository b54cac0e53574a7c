"""Each view of the dashboard, in Chromium, on a real service that simulated packs report to."""

import csv
import re
import time
from urllib.parse import quote

import pytest
import pytest_asyncio
from playwright.async_api import expect

from services.simulator.designs import DESIGNS, profiles_toml
from services.simulator.pack import SimulatedPack
from services.simulator.sensors import Sensors
from services.simulator.usage import Charge, Discharge, Rest
from tests.support.browser import PHONE, assert_fits_a_phone, fact
from tests.support.servers import eventually
from tests.support.service import Service

pytestmark = pytest.mark.asyncio(loop_scope="module")

MARKUP = '<img><b>"100%"&amp;?'


def recent_samples(design, usage, duration_s=600, **options):
    start_ts = time.time() - duration_s - 30
    pack = SimulatedPack(design, DESIGNS[design], start_ts=start_ts, usage=usage, corner=0, **options)
    return list(pack.samples(duration_s, 5))


def running_flat():
    return recent_samples("vacuum", [Rest(30), Discharge(5)], soc=0.3, sensors=Sensors(fets=True))


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def service(tmp_path_factory):
    packs = {
        "vacuum-flat": running_flat(),
        "vacuum-busy": recent_samples("vacuum", [Rest(30), Discharge(5)], soc=0.6),
        "lantern-1": recent_samples("lantern", [Rest(30), Charge()], soc=(0.1, 0.8)),
        "car": [{"cells": [3.7] * 82 + [3.68] + [3.7] * 5 + [None]}],
        MARKUP: running_flat(),
    }
    config = profiles_toml().replace('"vacuum-*"', '"vacuum-*", "<img*"')
    with Service(tmp_path_factory.mktemp("service"), config) as service:
        for name, samples in packs.items():
            await service.send(name, [samples])
        await eventually(lambda: len(service.items("events", kind="trip")) == 2)
        yield service


def pack_names(page):
    return page.locator("tbody .name")


async def saved_rows(page, button):
    async with page.expect_download() as download:
        await page.get_by_role("button", name=button).click()
    path = await (await download.value).path()
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


async def test_the_fleet_puts_trouble_first_and_can_be_searched_and_sorted(visit, service):
    async with visit(service) as page:
        await expect(page.locator("tbody tr").first).to_contain_text("Imbalance")  # running flat is routine
        assert not await page.evaluate("performance.getEntries().some(e => e.name.includes('uplot'))")

        await page.get_by_role("button", name="Tripped").click()
        await expect(pack_names(page)).to_have_text([MARKUP, "vacuum-flat"])
        await page.get_by_role("button", name="Packs").click()
        await page.get_by_label("Search").fill("VACUUM")
        await page.get_by_role("button", name="Charge").click()
        await expect(pack_names(page)).to_have_text(["vacuum-flat", "vacuum-busy"])
        await page.get_by_role("button", name="Charge").click()
        await page.reload()
        await expect(pack_names(page)).to_have_text(["vacuum-busy", "vacuum-flat"])


async def test_a_pack_is_reached_by_keyboard_and_focus_outlasts_a_refresh(visit, service):
    async with visit(service) as page:
        await expect(pack_names(page).first).to_be_visible()
        await page.keyboard.press("/")
        await page.keyboard.type("busy")
        await expect(pack_names(page)).to_have_text(["vacuum-busy"])
        while not await pack_names(page).evaluate("link => link === document.activeElement"):
            await page.keyboard.press("Tab")
        async with page.expect_request_finished(lambda request: "/packs?" in request.url):
            pass
        await page.wait_for_timeout(100)
        await page.keyboard.press("Enter")
        await expect(page.get_by_role("heading", level=1)).to_have_text("vacuum-busy")


async def test_a_discharging_pack_shows_its_cells_limits_and_forecast(visit, service):
    cells = service.get("packs/vacuum-busy")["cells"]
    async with visit(service, "packs/vacuum-busy") as page:
        await expect(page.locator(".cells strong")).to_have_text([f"{volts:.3f}" for volts in cells])
        await expect(page.get_by_title("Under-voltage limit")).to_have_text("2.70")
        await expect(fact(page, "Discharge FET")).to_have_text("On")
        await expect(page.locator(".forecasts")).to_contain_text("Under-voltage")
        chart = page.get_by_role("img", name=re.compile("Cell voltages.*Under-voltage in"))
        top_row = "c => [...c.getContext('2d').getImageData(0, 10, c.width, 1).data]"
        pixels = await chart.evaluate(top_row)
        amber = [
            red > blue + 80 and green > blue + 40
            for red, green, blue in zip(*(pixels[c::4] for c in range(3)), strict=True)
        ]
        assert any(amber[len(amber) // 2 :])
        assert not any(amber[: len(amber) // 8])

        rows = await saved_rows(page, "Export telemetry")
        assert float(rows[-1]["cell1"]) == cells[0]


async def test_dragging_over_a_chart_zooms_in(visit, service):
    async with visit(service, "packs/vacuum-flat") as page:
        plot = page.locator(".u-over").first
        await plot.hover(position={"x": 100, "y": 50})
        await page.mouse.down()
        await plot.hover(position={"x": 300, "y": 50})
        async with page.expect_request(re.compile("telemetry.*end=")):
            await page.mouse.up()
        await expect(page.get_by_role("button", pressed=True)).to_have_count(0)


async def test_charger_and_balancing_state_are_shown(visit, service):
    async with visit(service, "packs/lantern-1") as page:
        await expect(fact(page, "Phase")).to_have_text("Constant current")
        await expect(fact(page, "Balancing")).to_have_text("Cell 1")


async def test_a_trip_appears_live_and_leads_to_its_detail(visit, service):
    samples = running_flat()
    await service.send("vacuum-live", [samples[:20]])
    await eventually(lambda: service.get("packs/vacuum-live"))
    async with visit(service, "packs/vacuum-live") as page:
        await expect(fact(page, "Discharge FET")).to_have_text("On")
        await service.send("vacuum-live", [samples[20:]])
        await expect(fact(page, "Discharge FET")).to_have_text("Off")
        await eventually(lambda: service.items("events", pack="vacuum-live", kind="trip"))
        trip = page.locator(".timeline li").filter(has=page.get_by_text("Trip", exact=True))
        await trip.get_by_role("link").click()
        await expect(fact(page, "Protection")).to_have_text("Under-voltage")
        await expect(page.get_by_role("img", name="Cell voltages")).to_be_visible()


async def test_a_long_pack_with_no_profile_names_its_lowest_cell(visit, service):
    async with visit(service, "packs/car") as page:
        await expect(page.get_by_text("Lowest is cell 83")).to_be_visible()
        await expect(page.locator(".legend").first).to_contain_text("Lowest cell")


async def test_a_profile_is_assigned_only_when_applied(visit, service):
    await service.send("loose", [{"cells": [3.7, 3.7]}])
    await eventually(lambda: service.get("packs/loose"))
    async with visit(service, "packs/loose") as page:
        await page.get_by_label("Profile").select_option("radio")
        assert service.get("packs/loose")["profile"] is None
        await page.get_by_role("button", name="Apply").click()
        await expect(fact(page, "Protector")).to_have_text("CM1325-NAK")


async def test_an_alert_is_acknowledged_and_silenced(visit, service):
    def status():
        return service.items("alerts", pack="vacuum-flat", rule="trip")[0]["status"]

    async with visit(service, "alerts?rule=trip") as page:
        alert = page.locator(".alerts li", has_text="vacuum-flat")
        await alert.get_by_role("button", name="Acknowledge").click()
        await expect(alert).to_contain_text("acknowledged")
        assert status() == "acknowledged"
        await alert.get_by_role("button", name="Silence…").click()
        await alert.get_by_role("button", name="8 hours").click()
        await expect(alert).to_contain_text("silenced until")
        assert status() == "silenced"
        await alert.get_by_role("button", name="End silence").click()
        await expect(alert).not_to_contain_text("silenced until")


async def test_events_are_searched_and_exported(visit, service):
    async with visit(service, "events") as page:
        await page.get_by_label("Kind").select_option("Trip")
        await page.get_by_label("Pack").fill("vacuum-flat")
        await page.keyboard.press("Enter")
        await expect(page.locator(".timeline .name")).to_have_text(["vacuum-flat"])
        await expect(page.locator(".totals")).to_contain_text("1 trip")
        (row,) = await saved_rows(page, "Export CSV")
        assert (row["pack"], row["protection"]) == ("vacuum-flat", "under_voltage")

        await page.get_by_label("Period").select_option("Between…")
        await page.get_by_label("Until").fill("2020-01-01T00:00")
        await expect(page.get_by_text("No event matches")).to_be_visible()


async def test_new_events_are_announced_until_asked_for(visit, service):
    async with visit(service) as page:
        async with page.expect_response(re.compile("/stream")):
            await page.goto(f"{service.url}/#/events?pack=vacuum-late&kind=trip")
        await expect(page.get_by_text("No event matches")).to_be_visible()
        await service.send("vacuum-late", [running_flat()])
        await eventually(lambda: service.items("events", pack="vacuum-late", kind="trip"))
        await page.get_by_role("button", name="Show 1 new event").click()
        await expect(page.locator(".timeline li")).to_have_count(1)


async def test_markup_in_a_name_stays_text_in_every_view(visit, service):
    await service.send(MARKUP, ["not JSON"])
    trip = service.items("events", pack=MARKUP, kind="trip")[0]["id"]
    async with visit(service) as page:
        for route in (
            "",
            f"packs/{quote(MARKUP)}",
            "alerts",
            "events?kind=trip",
            f"events/{trip}",
            "service",
        ):
            await page.goto(f"{service.url}/#/{route}")
            await expect(page.get_by_text(MARKUP).filter(visible=True).first).to_be_visible()
            await expect(page.locator("main img")).to_have_count(0)


async def test_an_unknown_pack_is_said_to_be_so(visit, service):
    async with visit(service, "packs/nobody", failures="404") as page:
        await expect(page.get_by_text("No pack named 'nobody' has reported")).to_be_visible()


@pytest.mark.parametrize("route", ["", "packs/vacuum-flat", "packs/car", "alerts", "events", "service"])
async def test_every_view_fits_a_phone(visit, service, route):
    async with visit(service, route, **PHONE) as page:
        await assert_fits_a_phone(page, "canvas" if "packs" in route else "tbody, .alerts, .timeline")


async def test_the_theme_follows_the_system_until_it_is_switched(visit, service):
    async with visit(service, "packs/vacuum-busy", color_scheme="dark") as page:
        await expect(page.locator("html")).to_have_css("color-scheme", "dark")
        await page.get_by_role("button", name="light and dark").click()
        await page.reload()
        await expect(page.locator("html")).to_have_css("color-scheme", "light")
