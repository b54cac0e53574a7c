"""A pack's Life card and a profile's page, on a real service whose simulated packs have lived a while."""

import re
import time
from dataclasses import replace

import pytest
import pytest_asyncio
from playwright.async_api import expect

from services.simulator.designs import DESIGNS, Design, profiles_toml
from services.simulator.faults import HighResistance, LostCapacity
from services.simulator.pack import SimulatedPack
from services.simulator.usage import Charge, Discharge, Rest
from services.storage.backends import HISTORY_FILE
from services.storage.settings import RetentionSettings
from services.storage.sqlite.store import SqliteHistory
from tests.support.browser import PHONE, assert_fits_a_phone, fact
from tests.support.servers import eventually
from tests.support.service import Service
from twin.life.day import DayOfUse

pytestmark = pytest.mark.asyncio(loop_scope="module")

DAY_S = 86_400
TORCH = replace(DESIGNS["tracker"], name="torch", load_a=1.2)
CAR = Design("car", 96, "nmc", 50.0, 0.001, load_a=50.0)
CONFIG = f"""
{profiles_toml([DESIGNS["vacuum"], DESIGNS["radio"], CAR, TORCH])}
end_of_life = 0.75

[profiles."odd/one?"]
packs = ["unrated-*"]
"""
FIRST_DAY_TS, STORED_DAYS = 1_672_531_200, 1095  # from 1 January 2023
BRITISH = {"locale": "en-GB"}


def cycled(name, design, cycles, fade=0.0, **options):
    """The samples of a pack that is run flat and charged once a day, and loses `fade` of cell 1 each time."""
    day = [Rest(300), Discharge(design.load_a), Rest(900), Charge(), Rest(900), night := Rest(20 * 3600)]
    start_ts = time.time() - cycles * DAY_S - 6 * 3600
    pack = SimulatedPack(name, design, start_ts=start_ts, usage=day * cycles, corner=0, **options)
    samples = []
    for _ in range(cycles):
        while pack.activity is not night:
            samples.append(pack.sample_at(pack.ts + 60))
        pack.inject(LostCapacity(1, fade))
        pack.ts += night.for_s
        pack.run_until(pack.ts + 1)
    return samples


def three_years_of(pack):
    return [
        DayOfUse(
            pack,
            FIRST_DAY_TS + day * DAY_S,
            cycles=day / 2,
            soh=1 - day / 10_000,
            capacity_ah=(50 - day / 200, *[51 - day / 400] * 94, 52.0),
            resistance_mohm=(1.5 + day / 2000, *[1.4 + day / 5000] * 95),
        )
        for day in range(STORED_DAYS)
    ]


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def service(tmp_path_factory):
    vacuum = DESIGNS["vacuum"]
    packs = {
        "torch-spent": cycled("torch-spent", TORCH, 14, fade=0.025),
        "torch-fading": cycled("torch-fading", TORCH, 3, fade=0.025),
        "torch-small": cycled("torch-small", TORCH, 4, faults=[LostCapacity(1, 0.55)]),
        "vacuum-weak": cycled("vacuum-weak", vacuum, 2, faults=[LostCapacity(4)], ambient_c=40),
        "car-1": cycled("car-1", CAR, 1, faults=[LostCapacity(83), HighResistance(7)]),
        "radio-new": [{"ts": time.time() - ago_s, "cells": [3.8, 3.8], "current": 0} for ago_s in (20, 10)],
        "radio-mute": [{"cells": [3.8, 3.8]}],
        "unrated-1": [{"cells": [3.8], "current": -1}],
        "stray": [{"cells": [3.8], "current": -1}],
    }
    service = Service(tmp_path_factory.mktemp("service"), CONFIG)
    service.data_dir.mkdir()
    history = SqliteHistory(service.data_dir / HISTORY_FILE, RetentionSettings())
    await history.write([], [], three_years_of("car-1"))
    await history.close()
    with service:
        for name, samples in packs.items():
            await service.send(name, [samples[first : first + 500] for first in range(0, len(samples), 500)])
            if name == "torch-spent":  # the others are to start from what it teaches
                await eventually(lambda: service.get("profiles/torch/learnt")["ageing"], 120)
        await eventually(lambda: service.get("packs/stray") and service.items("packs/vacuum-weak/life"))
        await eventually(lambda: service.get("profiles/torch/learnt")["left_out"])
        yield service


def life_card(page):
    return page.get_by_role("region", name="Life")


async def test_health_cycles_and_cycles_left_are_the_twins(visit, service):
    state = service.get("packs/torch-fading")
    async with visit(service, "packs/torch-fading") as page:
        life = life_card(page)
        await expect(fact(life, "Health")).to_have_text(
            [f"{state['soh'] * 100:.0f} %", "Of its rated 1.2 Ah"]
        )
        assert float(await fact(life, "Cycles").first.inner_text()) == pytest.approx(
            state["life"]["cycles"], abs=0.051
        )
        shown = " ".join(await fact(life, "Cycles left").all_inner_texts())
        likeliest, fewest, most = map(int, re.findall(r"\d+", shown)[:3])
        left = state["life"]["cycles_left"]
        assert (fewest, likeliest, most) == pytest.approx((left["p10"], left["p50"], left["p90"]), abs=1)
        await expect(life.get_by_role("img", name="Health over days of use; End of life 75")).to_be_visible()

        await page.goto(f"{service.url}/#/packs/torch-spent")
        await expect(fact(life, "Cycles left")).to_have_text(["None", "It has reached 75 % health"])


async def test_a_faded_cell_stands_out_and_treatment_is_told(visit, service):
    life = service.get("packs/vacuum-weak")["life"]
    async with visit(service, "packs/vacuum-weak") as page:
        rows = life_card(page).locator("tbody tr")
        await expect(rows).to_contain_text([f"{cell['capacity_ah']:.2f} Ah" for cell in life["cells"]])
        await expect(rows.filter(has=page.locator(".tag"))).to_have_text(re.compile(r"^4.*1[3-7]\s% less"))
        hot_min = life["treatment"]["hot_s"] / 60
        assert hot_min > 10
        await expect(fact(page, "Hot, over 45 °C")).to_have_text(f"{hot_min:.0f} min")
        await expect(fact(page, "Charged under 5 °C")).to_have_text("Never")
        await expect(life_card(page).get_by_role("img")).to_have_count(3)


@pytest.mark.parametrize(
    ("pack", "reason"),
    [
        ("stray", "need a profile"),
        ("unrated-1", "Add capacity_ah"),
        ("radio-mute", "current, which this pack does not report"),
    ],
)
async def test_a_pack_with_no_life_record_says_why(visit, service, pack, reason):
    async with visit(service, f"packs/{pack}") as page:
        await expect(life_card(page)).to_contain_text(reason)


async def test_what_is_not_known_yet_is_said_to_be_so_with_the_reason(visit, service):
    async with visit(service, "packs/radio-new") as page:
        life = life_card(page)
        await expect(life).to_contain_text("A chart starts with its first day of use")
        await expect(fact(life, "Health")).to_contain_text(["Not known yet", "deep charge or discharge"])
        await expect(fact(life, "Cycles left")).to_contain_text(["Not known yet", "health must be known"])
        await expect(life.locator("tbody .number")).to_have_text(["Not known"] * 4)
        await expect(fact(life, "Hot, over 45 °C")).to_have_text("No probe")


async def test_a_long_pack_lists_its_weakest_cells_and_all_of_them_on_request(visit, service):
    async with visit(service, "packs/car-1") as page:
        rows = life_card(page).locator("tbody tr")
        await expect(rows).to_have_count(5)
        await expect(rows.filter(has=page.locator(".tag")).locator("th")).to_have_text(["83", "7"])
        await page.get_by_role("button", name="Show all 96 cells").press("Enter")
        await expect(rows.locator("th")).to_have_text([str(number) for number in range(1, 97)])
        await expect(page.get_by_role("button", name="Show the weakest")).to_be_focused()


async def test_three_years_are_paged_in_and_read_by_keyboard_under_their_utc_dates(visit, service):
    async with visit(service, "packs/car-1", timezone_id="America/Los_Angeles", **BRITISH) as page:
        chart = life_card(page).get_by_role("group", name="arrow keys")
        await expect(chart.get_by_role("img")).to_have_count(3)
        await chart.press("Home")
        await expect(chart.locator(".when")).to_have_text("1 Jan 2023 · 0 cycles")
        for key in ["PageDown"] * 36 + ["ArrowRight", "ArrowRight", "ArrowLeft"]:  # on to the second page
            await page.keyboard.press(key)
        await expect(chart.locator(".when")).to_have_text("17 Dec 2025 · 541 cycles")
        await expect(chart.locator(".legend").nth(1)).to_have_text(
            "CapacityLowest44.6 AhMedian48.3 AhHighest52.0 Ah"
        )
        await expect(chart.locator("[aria-live]")).to_contain_text("Health 89.2 %, Lowest 44.6 Ah")


async def test_worst_health_puts_unknown_health_last_and_shows_it_on_a_phone(visit, service):
    async with visit(service, "?sort=soh", **PHONE) as page:
        healths = page.locator("[data-name=Health]").filter(visible=True)
        await expect(healths).to_have_text([re.compile(r"\d+\s%")] * 5 + ["–"] * 4)
        await expect(page.locator("tbody .name").first).to_have_text("torch-small")


async def test_a_pack_leads_to_what_its_fleet_has_learnt_and_on_to_a_pack_left_out(visit, service):
    report = service.get("profiles/torch/learnt")
    async with visit(service, "packs/torch-fading") as page:
        await page.get_by_role("link", name="What its fleet has learnt").click()
        await expect(fact(page, "Learnt from").first).to_have_text("2 packs")
        life_cycles = report["ageing"]["life_cycles"]["p50"]
        await expect(fact(page, "Life").first).to_have_text(f"{life_cycles:.0f} cycles")
        await expect(page.get_by_role("row", name="Capacity").get_by_role("cell")).to_have_count(4)
        await expect(fact(page, "Under-voltage")).to_have_text(
            f"× {report['interval_scale']['under_voltage']:.2f}"
        )
        await expect(page.get_by_role("img", name="Health over cycles; End of life 75")).to_be_visible()
        curve = page.get_by_role("group", name="Open-circuit voltage")
        await curve.press("Home")
        await expect(curve.locator(".legend")).to_have_text(f"At rest{report['ocv'][0][1]:.3f} V0 % charge")

        await expect(page.locator(".left-out")).to_contain_text("of the profile's capacity")
        await page.get_by_role("link", name="torch-small").click()
        await expect(page.get_by_role("heading", level=1)).to_have_text("torch-small")


async def test_profiles_are_listed_and_one_that_has_learnt_nothing_says_why(visit, service):
    async with visit(service, failures="404|422") as page:
        await page.get_by_role("link", name="radio", exact=True).first.click()
        await expect(page.get_by_text("No pack is teaching yet")).to_be_visible()
        await page.get_by_role("link", name="Profiles").click()
        await page.get_by_role("link", name="odd/one?").click()
        await expect(page.get_by_text("Add capacity_ah")).to_be_visible()
        await page.get_by_role("link", name="See its packs").click()
        await expect(page.locator("tbody .name")).to_have_text(["unrated-1"])
        await page.goto(f"{service.url}/#/profiles/nothing")
        await expect(page.get_by_text("There is no profile 'nothing'")).to_be_visible()


@pytest.mark.parametrize(
    ("route", "drawn_last"),
    [
        ("packs/vacuum-weak", ".life canvas"),
        ("packs/car-1", ".life .tag"),
        ("profiles", ".profiles"),
        ("profiles/torch", "canvas"),
    ],
)
async def test_lives_and_profiles_fit_a_phone(visit, service, route, drawn_last):
    async with visit(service, route, color_scheme="dark", **PHONE) as page:
        await assert_fits_a_phone(page, drawn_last)
