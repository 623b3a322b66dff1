"""Time the dashboard in Chromium on a large simulated site. Exit with 1 if a page is slow.

docs/performance.md gives the method and the last results.
"""

import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, sync_playwright
from rich.progress import track

from benchmarks.serving import serving
from benchmarks.structures import set_events
from strainwatch.admin import gauge_changes
from strainwatch.config.gauge import GaugeSettings
from strainwatch.config.structure import EventSettings
from strainwatch.maintenance import forecasting, scheduler
from strainwatch.pipeline import message_path
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.store.database import Database, locate
from strainwatch.times import DAY, MINUTE, now_us
from strainwatch_ingest.samples import Channel, Samples

GAUGES = 2000
DAYS = 3653
TARGET_S = 1.5

PAGES = {
    f"Overview of {GAUGES:,} gauges": (
        "#/",
        "document.querySelectorAll('tr[data-key]').length > 20",
    ),
    "Gauge with ten years of history": (
        "#/gauges/s0/g0",
        "document.body.innerText.includes('Samples counted')",
    ),
}


def fill(data_dir: Path) -> None:
    """Give every gauge two days of a sample a minute, and the first one ten years."""
    random, today_us = np.random.default_rng(0), now_us()
    keys = [(f"s{number // 50}", f"g{number % 50}") for number in range(GAUGES)]

    def days(key: tuple[str, str], count: int, ago: int) -> list[Channel]:
        values = random.normal(0, 40, 1440 * count)
        return [Channel(*key, Samples(values, today_us - ago * DAY, MINUTE))]

    with Database(locate(None, data_dir), exclusive=True) as database:
        site = LiveSite(database)
        with site.transaction() as batch:
            for key in keys:
                settings = GaugeSettings(
                    curve="en1993:71", initial_life_used=random.uniform(0, 0.6)
                )
                gauge_changes.set_settings(site, batch, key, settings, "benchmark")
        # By the default threshold, a large part of this noise would be events.
        set_events(database, {name for name, _ in keys}, EventSettings(threshold_mpa=35))
        for ago in track(range(DAYS, 2, -1), "Ten years", transient=True):
            message_path.ingest(site, days(keys[0], 1, ago))
            scheduler.run_slice(site)
        for key in track(keys, "Two days each", transient=True):
            message_path.ingest(site, days(key, 2, 2))
        for _ in range(GAUGES // 100):
            forecasting.refresh(site, 60)


def load_s(browser: Browser, url: str, ready: str) -> float:
    """Return the time from opening a page, with an empty cache, until its figures are drawn."""
    with browser.new_context() as context:
        page = context.new_page()
        began = time.perf_counter()
        page.goto(url, wait_until="commit")
        page.wait_for_function(f"() => {ready}")
        return time.perf_counter() - began


def main() -> int:
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        print("This benchmark needs chromium on PATH.")
        return 1
    slowest_s = 0.0
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        fill(Path(folder) / "data")
        flags = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        with serving(Path(folder)) as service:
            for name, (route, ready) in PAGES.items():
                times = [load_s(browser, f"{service.url}/{route}", ready) for _ in range(7)]
                slowest_s = max(slowest_s, median := statistics.median(times))
                print(f"{name}: {median:.2f} s (median of 7; slowest {max(times):.2f} s)")
    return int(slowest_s > TARGET_S)


if __name__ == "__main__":
    sys.exit(main())
