"""Opening a report in headless Chromium."""

import shutil
from contextlib import contextmanager
from pathlib import Path

from tests.machine import require


@contextmanager
def opened(report, width=1400):
    """Yields the drawn page. On leaving, fails if it logged an error or asked the network for anything."""
    from playwright.sync_api import sync_playwright

    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    require(chromium, "no chromium on the PATH")
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
        page = browser.new_page(viewport={"width": width, "height": 900})
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda r: r.url.startswith(("file:", "blob:", "data:")) or faults.append(r.url))
        page.goto(Path(report).resolve().as_uri())
        page.wait_for_selector("body[data-drawn]")
        yield page
        browser.close()
    assert faults == []


def choose_bank(page, bank):
    page.select_option("#bank", bank)
    page.wait_for_selector("body[data-drawn]")
