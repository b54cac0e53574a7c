"""Drives the dashboard in Chromium, and holds it to a clean console and to its own service."""

import re
from contextlib import asynccontextmanager

from playwright.async_api import async_playwright, expect

from tests.support.servers import program

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]

PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}

expect.set_options(timeout=30_000)


def fact(within, term):
    """What a description list gives for `term`."""
    return within.locator(f'dt:text-is("{term}") ~ dd')


async def assert_fits_a_phone(page, drawn_last):
    await expect(page.locator(drawn_last).first).to_be_visible()
    assert await page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]


@asynccontextmanager
async def chromium():
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program("chromium"), args=_FLAGS)
        yield browser
        await browser.close()


@asynccontextmanager
async def visiting(browser, service, route="", failures=None, **context_options):
    """A page at `route`. `failures` is a pattern for the failed requests that the test brings about."""
    faults = []

    def on_console(message):
        foreseen = failures and re.search(f"^Failed to load resource.*({failures})", message.text)
        if message.type in ("error", "warning") and not foreseen:
            faults.append(f"{message.text} at {message.location['url']}")

    def on_request(request):
        if not request.url.removeprefix("blob:").startswith(f"{service.url}/"):
            faults.append(f"a request left the service: {request.url}")

    async with await browser.new_context(**context_options) as context:
        page = await context.new_page()
        page.on("console", on_console)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", on_request)
        await page.goto(f"{service.url}/#/{route}")
        try:
            yield page
        finally:
            assert not faults, "\n".join(faults)
