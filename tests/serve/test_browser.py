"""The pages in Chromium. Set PVEDGE_SCREENSHOTS to a folder to keep a picture of each."""

import contextlib
import os
import shutil
import threading

import pytest

from pvedge.edge.config.site import load_site
from pvedge.edge.jobs.child import run_job
from pvedge.edge.model.serving import Web
from pvedge.edge.serve.web.server import listening_server
from pvedge.simulators.commercial import CommercialSite, many_inverters
from pvedge.simulators.faults import Fault
from tests.support.commercial import DAY_S, MIDNIGHT, stored_site
from tests.support.site import write_config
from tests.uplink.rig import free_port

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
SCREENS = {"phone": {"width": 360, "height": 740}, "desktop": {"width": 1280, "height": 800}}
TABS = ("Parts", "Anomalies", "Plot", "Ratings", "Files", "Now")


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu"])


@contextlib.contextmanager
def opened(browser, site, screen):
    """Fails if the page asked anything of another place, or if the browser complained."""
    settings, trouble = Web(port=free_port()), []
    server = listening_server(site, settings)
    threading.Thread(target=server.serve, daemon=True).start()
    page = browser.new_page(viewport=SCREENS[screen])
    try:
        page.on("request", lambda r: r.url.startswith(settings.url) or trouble.append(r.url))
        page.on("console", lambda message: trouble.append(message.text))
        page.set_default_timeout(120_000)
        page.goto(settings.url)
        yield page
    finally:
        page.close()
        server.stop()
    assert trouble == []


def look(page, name):
    page.wait_for_load_state("load")
    width = page.viewport_size["width"]
    assert page.evaluate("document.documentElement.scrollWidth") <= width, name
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)"), name
    if folder := os.environ.get("PVEDGE_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}-{width}.png", full_page=True)


def visit_each_tab(page, prefix):
    for tab in TABS:
        page.locator("nav").get_by_text(tab).click()
        assert page.locator("nav [aria-current]").inner_text() == tab
        look(page, f"{prefix}-{tab}")


@pytest.mark.parametrize("screen", ["phone", pytest.param("desktop", marks=pytest.mark.campaign)])
def test_a_technician_goes_from_the_worst_part_to_its_plot_and_its_records(
    browser, commercial, screen
):
    with opened(browser, commercial, screen) as page:
        assert "not running" in page.inner_text("main")
        visit_each_tab(page, "stopped")
        page.locator("nav").get_by_text("Parts").click()
        page.locator("td a").first.click()
        assert page.inner_text("h1") == "inv2" and "Next:" in page.inner_text("main")
        look(page, "system")
        page.get_by_text("Plot its power", exact=True).click()
        look(page, "power")
        assert ("narrow" in page.evaluate("document.images[0].currentSrc")) == (screen == "phone")
        page.get_by_label("Channels").fill("met?.poa, met1.t_mod")
        page.get_by_role("button", name="Show").click()
        look(page, "weather")
        with page.expect_download() as download:
            page.get_by_text("CSV").click()
        assert download.value.path().read_text().count("met2.poa") > 96


@pytest.mark.campaign
@pytest.mark.parametrize("screen", SCREENS)
def test_an_empty_site(browser, tmp_path, screen):
    with opened(browser, load_site(write_config(tmp_path)), screen) as page:
        visit_each_tab(page, "empty")
        assert "There is no record yet" in page.inner_text("main")


@pytest.mark.campaign
def test_a_hundred_inverters(browser, tmp_path):
    fault = Fault("outage", MIDNIGHT + 1.4 * DAY_S, channel="inv057")
    site = stored_site(tmp_path, CommercialSite(inverters=many_inverters(100), faults=(fault,)), 2)
    run_job(site, "nightly")
    for screen in SCREENS:
        with opened(browser, site, screen) as page:
            visit_each_tab(page, "hundred")
            page.locator("nav").get_by_text("Parts").click()
            assert page.locator("td a").count() == 101
            assert page.locator("td a").first.inner_text() == "inv057"
            page.locator("nav").get_by_text("Plot").click()
            page.get_by_label("Channels").fill("inv*.ac_power")
            page.get_by_role("button", name="Show").click()
            look(page, "hundred-power")
