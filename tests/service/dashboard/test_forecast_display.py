"""Miner's date and the warning about a rare overload, in headless Chromium."""

import time

from playwright.sync_api import expect

from tests.support.forecasts import steady
from tests.support.service import Service


def test_the_pages_say_that_miners_sum_governs_and_give_the_life_without_the_overload(
    visit, tmp_path
):
    values = steady(30.0) * 4
    values[-2001] = 400.0
    with Service(tmp_path) as service:
        settings = {"curve": "aashto:e", "rule": "chaboche", "unit": "mpa"}
        service.http.put("/api/v1/structures/s/gauges/g", json=settings).raise_for_status()
        samples = {"t0": time.time() - 60 * len(values), "fs": 1 / 60, "channels": {"g": values}}
        service.http.post("/api/v1/structures/s/samples", json=samples).raise_for_status()
        # N = 11e8 ksi³/S³, at 720 cycles a day: 50.8 years, or 27.8 with the overload every 4 days.
        page = visit(service)
        row = page.get_by_role("row", name="s / g")
        for text in ("27.8 years", "by Miner's sum", "50.8 years if no overload recurs"):
            expect(row).to_contain_text(text)
        row.get_by_role("link").click()
        expect(page.get_by_text("(governs)")).to_contain_text("27.8 years")
        expect(page.get_by_text("to recur every 4 days").first).to_be_visible()
        page.get_by_role("button", name="Compare rules").click()
        expect(page.get_by_role("row", name="chaboche (in force)")).to_contain_text("Unsound")
        page.close()
