"""Network changes, coverage and calibration in the API, the exports and Chromium."""

import csv
import io

import pytest
from playwright.sync_api import expect

from mainswatch.events import DetectionStatus
from tests.console.test_pages import NOTE, PHONE
from tests.console.town import FORMULA, MARKUP, NOW, api, button, call, click_map, serving
from tests.servers import get, wait_for
from tests.services.changes import POOR, calibrated, change, coverage

NOW_S = NOW.timestamp()
FLOWS_M3H = {"main": 1.0, "J00-J01": 2.0, "J01-J02": 22.7125, FORMULA: 80.0, MARKUP: None}
"""The other 56 pipes show 4 m³/h. All are 150 m long."""
PLACES = [{"element": MARKUP, "probability": 0.6}, {"element": "J23-J24", "probability": 0.3}]
CHANGES = [
    change("shut", 0, element=MARKUP, start_s=NOW_S, candidates=PLACES, note=NOTE),
    change("works", 0, "draw", "J50", start_s=NOW_S, size=22.7125, unit="m3/h", recurring=True),
    change("odd", 0, "unexplained", None, start_s=NOW_S),
    change("opened", 1, "opening", FORMULA, start_s=NOW_S - 7200, ended=True),
]
CALIBRATION = calibrated(
    NOW_S,
    disagreements=[
        {
            "subject": "sensor",
            "name": "<b>P/3",
            "modelled": 49.215,
            "observed": 52,
            "unit": "m",
            "note": NOTE,
        },
        {"subject": "source", "name": "R", "modelled": 60.96, "observed": 58, "unit": "m", "note": "Lower."},
        {"subject": "zone", "name": "in", "modelled": 26, "observed": 31, "unit": "m3/h", "note": "More."},
    ],
    probably_shut=[{"pipe": MARKUP, "probability": 0.9, "candidates": PLACES}],
)


def town_coverage(runtime, at_s=NOW_S, **fields):
    pipes = runtime.districts["town"].network.pipe_ids
    flows = [FLOWS_M3H.get(pipe, 4.0) for pipe in pipes]
    return coverage(at_s, by_pipe_m3h=flows, noise_m={"P1": 0.02, "<b>P/3": 0.3}, **fields)


def is_watching(runtime):
    runtime.publish([DetectionStatus(network="town", at=NOW, learned=1, sensors=[])])


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("town"), ["alerting", "console"]) as runtime:
        is_watching(runtime)
        runtime.publish([town_coverage(runtime), CALIBRATION, *CHANGES])
        wait_for(lambda: call(f"{api(runtime)}/alerts?kind=network_change")[1]["total"] == len(CHANGES))
        yield runtime


def colour_at(page, pipe):
    """Return the colour that the map has drawn at the middle of a pipe."""
    script = """async (pipe) => {
        const {app: {atlas, map: {view}}} = await import('/static/app.js');
        const pixel = view.camera.toScreen(atlas.middle(pipe)).map(Math.floor);
        return [...view.canvas.getContext('2d').getImageData(...pixel, 1, 1).data.slice(0, 3)];
    }"""
    return "#{:02x}{:02x}{:02x}".format(*page.evaluate(script, pipe))


def assert_no_markup(page):
    assert page.locator("main :is(img, script), #banners :is(img, script)").count() == 0


def test_changes_and_coverage_are_exported_with_their_shapes_and_no_formula(town):
    def rows(route):
        return list(csv.DictReader(io.StringIO(get(f"{api(town)}/{route}")[1].removeprefix("\ufeff"))))

    changes = {row["change"]: (row["kind"], row["element"]) for row in rows("network-changes.csv")}
    assert (changes["opened"], changes["odd"]) == (("opening", "'=1+1"), ("unexplained", ""))
    features = call(f"{api(town)}/network-changes.geojson")[1]["features"]
    shapes = {one["properties"]["change"]: one["geometry"] for one in features}
    assert (shapes["shut"]["type"], shapes["works"]["type"], shapes["odd"]) == ("LineString", "Point", None)
    assert shapes["works"]["coordinates"] == pytest.approx([-117, 36.1515], abs=1e-3)

    flows = {row["pipe"]: row["detectable_m3h"] for row in rows("coverage.csv")}
    assert (len(flows), float(flows["'=1+1"]), flows[MARKUP]) == (61, 80, "")
    features = call(f"{api(town)}/coverage.geojson")[1]["features"]
    assert [one["geometry"]["type"] for one in features] == ["LineString"] * 61
    assert rows("incidents.csv") == []


def test_changes_are_listed_apart_from_leaks_and_picked_on_the_map(town, visit):
    page = visit(town.url)
    expect(page.locator('[data-key="Open"]')).to_contain_text("a burst of 4 m³/h would be seen")
    for title in (f"Closure of pipe {MARKUP}", "Recurring draw near junction J50", "Unexplained change"):
        expect(page.locator('[data-key="Network changes"]')).to_contain_text(title)
    expect(page.locator('[data-key="Ended network changes"]')).to_contain_text("Opening of pipe =1+1")
    assert page.locator(".badge").count() == 0

    click_map(page, "app.atlas.nodes.get('J50').point")
    expect(page.locator("#detail")).to_contain_text("22.7 m³/h")
    page.get_by_role("link", name="Closure of pipe").click()
    for text in (NOTE, "check for a valve left shut", "J23-J24", "30%"):
        expect(page.locator("#detail")).to_contain_text(text)
    expect(button(page, "Close incident")).to_be_hidden()
    assert_no_markup(page)
    page.get_by_role("link", name="Unexplained change").click()
    expect(page.locator("#detail")).to_contain_text("Ask what work was done.")


def test_each_pipe_is_drawn_in_the_colour_that_the_legend_gives_its_burst(town, visit):
    page = visit(f"{town.url}/#/town/coverage")
    legend = page.locator(".legend")
    expect(legend).to_contain_text("Smallest detectable burst")
    for pipe, band in {"J01-J02": "15 to 50 m³/h", FORMULA: "Over 50 m³/h"}.items():
        colour = legend.locator("li", has_text=band).locator("path").get_attribute("stroke")
        wait_for(lambda pipe=pipe, colour=colour: colour_at(page, pipe) == colour)
    for band, length in {"Up to 2 m³/h": "300 m", "2 to 5 m³/h": "8.4 km", "No burst": "150 m"}.items():
        expect(page.locator("#detail tr", has_text=band)).to_contain_text(length)
    assert page.locator("#list td:first-child").all_inner_texts()[:3] == [MARKUP, FORMULA, "J01-J02"]
    assert_no_markup(page)

    page.get_by_label("Units").select_option("us")
    button(page, "J01-J02").click()
    expect(page.get_by_role("region", name="Pipe J01-J02")).to_contain_text("detectable burst: 100 gpm")


def test_the_calibration_page_lists_what_disagrees_and_what_is_probably_shut(town, visit):
    page = visit(f"{town.url}/#/town/calibration")
    detail = page.locator("#detail")
    for text in ("3 disagreements", "1.20 m", "0.10 m", "<b>P/3", NOTE, "Model 26.00 m³/h, observed 31.00"):
        expect(detail).to_contain_text(text)
    expect(page.locator("#list")).to_contain_text(f"{MARKUP}90%This pipe, or else J23-J24 (30%)")
    assert_no_markup(page)
    page.get_by_label("Units").select_option("us")
    for text in ("Model 70.00 psi", "Model 200.00 ft"):
        expect(detail).to_contain_text(text)


def test_every_view_fits_a_phone(town, visit):
    page = visit(town.url, **PHONE)
    for view, text in {"Coverage": "Hardest to see", "Calibration": "3 disagreements"}.items():
        page.get_by_role("link", name=view, exact=True).tap()
        expect(page.get_by_text(text)).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
        expect(page.get_by_role("link", name="Silences")).to_be_in_viewport(ratio=1)


def test_before_learning_is_over_both_pages_say_so(tmp_path, visit):
    with serving(tmp_path, ["console"]) as runtime:
        for route in ("coverage", "coverage.csv", "calibration"):
            status, answer = call(f"{api(runtime)}/{route}")
            assert status == 404 and "learning" in answer["detail"]
        page = visit(f"{runtime.url}/#/town/calibration")
        expect(page.get_by_text("No calibration yet")).to_be_visible()
        page.get_by_role("link", name="Coverage").click()
        expect(page.get_by_text("Coverage is not known yet")).to_be_visible()
        runtime.publish([coverage()])  # for another model
        expect(page.get_by_text("Not known by pipe")).to_be_visible()
        runtime.publish([town_coverage(runtime)])
        expect(page.get_by_text("Hardest to see")).to_be_visible()


@pytest.mark.parametrize("services", [["console"], ["alerting", "console"]], ids="+".join)
def test_poor_coverage_is_on_every_view_and_never_passes_for_no_leak(tmp_path, visit, services):
    with serving(tmp_path, services) as runtime:
        is_watching(runtime)
        page = visit(runtime.url)
        expect(page.get_by_text("No leak found")).to_be_visible()
        runtime.publish([town_coverage(runtime, median=None, warning=f"{POOR} {NOTE}")])
        expect(page.locator("#list")).to_contain_text("found, but coverage is poor")
        expect(page.get_by_text("No leak found")).to_be_hidden()
        if "alerting" in services:
            page.get_by_role("link", name="Coverage is poor").click()
            expect(page.locator("#detail")).to_contain_text(NOTE)
        for view in ("Fleet", "Coverage", "Calibration", "Planning", "Silences", "Incidents"):
            tab = page.get_by_role("navigation").get_by_role("link", name=view)
            tab.click()
            expect(tab).to_have_attribute("aria-current", "page")
            expect(page.locator("#banners")).to_contain_text(f"Leaks may go unseen. {POOR} {NOTE}")
            assert_no_markup(page)

        runtime.publish([town_coverage(runtime, NOW_S + 1800)])
        expect(page.get_by_text("No leak found")).to_be_visible()
        expect(page.locator("#banners")).to_be_empty()
