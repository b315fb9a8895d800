"""The overview, a district without a model, and the report, in Chromium."""

import re

from playwright.sync_api import expect

from tests.console.county import DAY, GAUGE, YESTERDAY
from tests.console.town import NOW, PHONE, button


def test_the_overview_leads_to_a_leak_without_a_pipe_and_to_its_work_order(county, visit):
    page = visit(county.url)
    names = page.locator(".districts a.name")
    expect(names).to_have_text(["burst", "town", "new", "silent", "creeping", "calm", "daily"])
    expect(page.locator(".districts .pulse b")).to_have_text(
        ["Live", "Meters live", "No readings yet", "Stale", "Live", "Live", "Meters live"]
    )
    expect(page.get_by_role("img", name="above its usual band on 13 of 28 nights")).to_be_visible()
    page.get_by_role("searchbox").fill("bur")
    expect(names).to_have_text(["burst"])

    page.get_by_role("link", name="Leak of 70 m³/h").click()
    expect(page.locator("#detail .callout")).to_contain_text(f"Start near gauge {GAUGE}")
    expect(page.get_by_role("navigation").get_by_role("link")).to_have_text(
        [re.compile("Incidents"), "Leakage", "Fleet", "Silences"]
    )
    expect(page.locator("#map")).to_be_hidden()
    for chart in ("Net flow", "Minimum night flow"):
        expect(page.get_by_role("img", name=chart)).to_be_visible()

    with page.expect_popup() as opened:
        page.get_by_role("link", name="Work order").click()
    expect(opened.value.locator("main")).to_contain_text(f"No pipe can be named.Start near gauge {GAUGE}")
    assert opened.value.locator("main i").count() == 0


def test_neither_daily_loggers_nor_a_replay_pass_for_live(county, visit, monkeypatch):
    page = visit(f"{county.url}/#/daily/incidents", **PHONE)
    expect(page.locator("#bar .pulse.wait")).to_contain_text(re.compile("Meters to .*Loggers to "))
    expect(page.get_by_text("No leak found up to")).to_be_visible()
    expect(page.locator(".critical-leaks")).to_contain_text("burst 70 m³/h")
    page.get_by_role("link", name="Fleet").tap()
    expect(page.get_by_role("link", name=GAUGE)).to_contain_text("Uploads every 24 h")
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]

    page.goto(f"{county.url}/#/town/incidents")
    expect(page.locator("#detail .callout")).to_contain_text("Its place waits for the loggers.")

    monkeypatch.setattr("mainswatch_services.console.freshness.REPLAY_PAUSE_S", 3600)
    page.goto(f"{county.url}/#/silent/incidents")
    expect(page.locator("#bar .pulse.wait")).to_contain_text("Replay")
    expect(page.get_by_text("No leak found up to")).to_be_visible()


def test_leakage_is_shown_for_any_dates_and_the_report_prints_and_downloads(county, visit):
    page = visit(f"{county.url}/#/calm/leakage")
    page.get_by_label("From", exact=True).fill(str(YESTERDAY - 20 * DAY))
    page.get_by_label("To", exact=True).fill(str(YESTERDAY - 11 * DAY))
    button(page, "Show").click()
    expect(page.locator("#detail")).to_contain_text("3,000 m³ (1,500 EUR), on 10 measured days")

    page.get_by_role("link", name="Weekly").click()
    expect(page.get_by_role("row", name="calm")).to_contain_text("2,100 m³")
    page.get_by_label("Period").select_option("daily")
    page.get_by_label("Last day").fill(str(NOW.date()))
    button(page, "Show").click()
    expect(page.get_by_role("heading", name="Daily leakage report")).to_be_visible()
    expect(page.locator("main")).to_contain_text(f"nearest gauge {GAUGE}")
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV of districts").click()
    assert len(download.value.path().read_text("utf-8-sig").splitlines()) == 1 + 7
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf())) == 1

    page.locator(".critical-leaks").get_by_role("link", name="burst").click()
    expect(page.locator("#detail h2")).to_have_text("Leak in the district")
