"""The console in Chromium, with alerting and planning at work, and findings that the tests publish."""

import json
import re
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import segno
from playwright.sync_api import expect
from pyproj import Transformer

from mainswatch.events import DetectionStatus
from mainswatch.events.findings import Candidate
from tests.console.town import (
    MARKUP,
    NOW,
    PHONE,
    SOUTH,
    WEST,
    api,
    button,
    call,
    click_map,
    report_leak,
    serving,
)
from tests.servers import wait_for

NOTE = '<script>alert(1)</script> & "<b>bold</b>"'
RECORD_DRAWING = """
const pen = CanvasRenderingContext2D.prototype;
for (const name of ["clearRect", "fillText", "rotate"]) {
  const draw = pen[name];
  pen[name] = function (first, ...rest) {
    const { e: x, f: y } = this.getTransform();
    if (name === "clearRect") Object.assign(this.canvas, { texts: [], turned: [] });
    if (name === "fillText") this.canvas.texts.push(first);
    if (name === "rotate") this.canvas.turned.push([x, y]);
    return draw.call(this, first, ...rest);
  };
}"""
"""Keeps each canvas's texts, and where symbols were turned, which only valves are."""
SCALE_BAR_PX = """canvas => {
  const row = canvas.getContext("2d").getImageData(0, canvas.height - 9, canvas.width / 2, 1).data;
  const dark = Array.from({ length: row.length / 4 }, (_, x) => +(row[4 * x] < 110 && row[4 * x + 3] > 200));
  return Math.max(...dark.join("").split("0").map((run) => run.length));
}"""
QR_MODULES = """path => {
  const modules = [...Array(path.ownerSVGElement.viewBox.baseVal.width).keys()];
  return modules.map((y) => modules.map((x) => +path.isPointInFill(new DOMPoint(x + 0.5, y + 0.5))));
}"""


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("town"), ["alerting", "planning", "console"]) as runtime:
        yield runtime


def on_duty(page):
    button(page, "Your name").click()
    page.get_by_role("textbox", name="Your name").fill("Night desk")
    button(page, "Save").click()
    return page


def test_markup_stays_text_on_the_page_and_in_the_work_order(town, visit):
    report_leak(town, "markup")
    page = on_duty(visit(f"{town.url}/#/town/incidents/markup"))
    button(page, "Note").click()
    page.get_by_role("textbox", name="Note").fill(NOTE)
    button(page, "Add note").click()
    expect(page.locator(".history")).to_contain_text(NOTE)
    expect(page.locator("#detail h2")).to_have_text(f"Leak near {MARKUP}")

    with page.expect_popup() as opened:
        page.get_by_role("link", name="Work order").click()
    order = opened.value
    for text in (MARKUP, NOTE, "V1, V2, V3, V4", "41 customers", "<i>Clinic</i>", "36.1474", "J00-J01 (20%)"):
        expect(order.locator("main")).to_contain_text(text)
    assert len(re.findall(rb"/Type\s*/Page\b", order.pdf())) == 1
    for shown in (page, order):
        assert shown.locator("main :is(img, script, i)").count() == 0


def test_the_work_order_leads_to_the_street_and_draws_the_valves_to_scale(town, visit):
    report_leak(town, "street")
    order = visit(f"{town.url}/healthz", **PHONE)
    order.add_init_script(RECORD_DRAWING)
    order.goto(f"{town.url}/static/order.html?network=town&alert=street")

    link = order.get_by_role("link", name="Open in a map")
    expect(link).to_be_in_viewport()
    url = link.get_attribute("href")
    place = re.fullmatch(r"https://www\.google\.com/maps/search/\?api=1&query=(.+)%2C(.+)", url).groups()
    # UTM's northing of 4,000 km is 36.14472° N, where a degree is 110.92 km north and 89.96 km east.
    assert list(map(float, place)) == pytest.approx([36.14472 + 0.3 / 110.92, -117 + 0.375 / 89.96], abs=2e-5)
    code = [list(row) for row in segno.make_qr(url, error="m").matrix_iter(border=4)]
    assert order.locator(".qr path").evaluate(QR_MODULES) == code
    assert order.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]

    search, valves = order.locator("canvas").all()
    wait_for(lambda: "V1" in valves.evaluate("canvas => canvas.texts"))
    assert "200\xa0m" in search.evaluate("canvas => canvas.texts")
    assert "50\xa0m" in valves.evaluate("canvas => canvas.texts")
    # The picture is centred on the pipe from J22 to J23. V2 and V3 are just south and north of J23.
    middle = valves.evaluate("canvas => [canvas.width / 2, canvas.height / 2]")
    turned = [(x - middle[0], y - middle[1]) for x, y in valves.evaluate("canvas => canvas.turned")]
    beside = {(round(x), round(y)) for x, y in turned if abs(y) > 1}
    (east_px,) = {x for x, _ in beside}
    assert beside == {(east_px, 13), (east_px, -13)}
    assert valves.evaluate(SCALE_BAR_PX) / 50 == pytest.approx(east_px / 75, rel=0.04)


def test_a_leak_is_handled_by_keyboard_alone_while_the_page_updates(town, visit):
    report_leak(town, "keys")
    page = visit(f"{town.url}/#/town/incidents/keys")

    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(40):
            page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                return
        pytest.fail(f"Tab never reaches {target}")

    tab_to(button(page, "Assign"))
    report_leak(town, "meanwhile", "J30-J31")
    expect(page.locator("#list")).to_contain_text("Leak near J30-J31")
    page.keyboard.press("Enter")
    page.keyboard.type("Crew 7")
    page.keyboard.press("Tab")
    page.keyboard.type("Night desk\n")
    expect(page.locator(".history")).to_contain_text("Assigned to Crew 7 by Night desk")

    tab_to(page.get_by_role("searchbox"))
    page.keyboard.type("j50-j51\n")
    expect(page.get_by_role("region", name="Pipe J50-J51")).to_contain_text("150 m of 80 mm")
    for key in ("Escape", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("region", name="Pipe J50-J51")).to_be_visible()


def test_a_phone_shows_the_essentials_without_scrolling_and_remembers_us_units(town, visit):
    report_leak(town, "phone")
    page = visit(f"{town.url}/#/town/incidents/phone", **PHONE)
    for essential in ("22.7 m³/h", "94%", "Send a crew to"):
        expect(page.locator("#detail").get_by_text(essential)).to_be_in_viewport()

    page.get_by_label("Units").select_option("us")
    page.reload()
    for converted in ("100 gpm", "−1.00 psi", "492 ft", "11,993 gal"):
        expect(page.locator("#detail")).to_contain_text(converted)
    for view, text in {"Fleet": "Night flow", "Planning": "Start a job", "Silences": "Draw an area"}.items():
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
        page.get_by_role("link", name=view).tap()
        expect(page.get_by_text(text, exact=True)).to_be_visible()


def test_the_crew_is_sent_to_one_place_and_closing_suggests_none(town, visit):
    candidates = [Candidate(pipe="J30-J31", probability=0.6), Candidate(pipe="J31-J32", probability=0.3)]
    report_leak(town, "beside", "J31-J32", candidates=candidates)
    report_leak(town, "beside", "J32-J33", at=NOW + timedelta(minutes=30))
    page = visit(f"{town.url}/#/town/incidents/beside")
    expect(page.locator("#detail")).to_contain_text("Later readings favour J32-J33")
    assert re.findall(r"J\d+-J\d+", page.locator("#detail .callout").inner_text()) == ["J31-J32"]
    button(page, "Close incident").click()
    expect(page.get_by_label("Pipe that was repaired")).to_be_empty()
    page.keyboard.press("Escape")
    call(f"{api(town)}/alerts/beside/actions", {"kind": "false_alarm", "by": "ana"})
    on_duty(page)
    button(page, "Reopen").click()
    page.get_by_role("dialog").get_by_role("button", name="Reopen").click()
    expect(page.locator(".history")).to_contain_text("Reopened by")
    expect(button(page, "Close incident")).to_be_visible()


def test_a_leak_with_no_signature_and_no_place_says_why(town, visit):
    unplaced = {"candidates": [], "best_pipe": None, "probability_within_reach": 0, "dispatch": False}
    report_leak(town, "faint", changes=[], note="Too few sensors.", **unplaced)
    detail = visit(f"{town.url}/#/town/incidents/faint").locator("#detail")
    for text in ("Leak, not located", "Too few sensors.", "many small changes"):
        expect(detail).to_contain_text(text)
    expect(detail).not_to_contain_text("Work order")


def test_an_area_drawn_on_the_map_silences_its_leaks_until_lifted(town, visit):
    page = on_duty(visit(f"{town.url}/#/town/silences"))
    button(page, "Draw an area").click()
    for corner in ("J03", "J05", "J25", "J23"):
        click_map(page, f"app.atlas.nodes.get('{corner}').point")
    button(page, "Continue").click()
    page.get_by_label("What is the work?").fill("Flushing")
    button(page, "Silence").click()
    page.get_by_role("link", name="Flushing").click()

    (silence,) = call(f"{api(town)}/silences")[1]["items"]
    assert silence["area"][2] == pytest.approx([WEST + 750, SOUTH + 300], abs=3)
    report_leak(town, "planned", "J14-J15")
    assert call(f"{api(town)}/alerts/planned")[1]["silenced_by"] == silence["key"]
    button(page, "Lift now").click()
    expect(page.get_by_text("Every alert is sent.")).to_be_visible()


def test_a_seismic_design_runs_from_uploaded_layers_and_is_drawn_where_they_lie(town, visit):
    to_degrees = Transformer.from_crs("EPSG:32611", "EPSG:4326", always_xy=True)

    def upload(label, kind, points):
        points = [to_degrees.transform(WEST + x, SOUTH + y) for x, y in points]
        geometry = {"type": kind, "coordinates": [points] if kind == "Polygon" else points[0]}
        layer = {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": geometry}]}
        file = {"name": "layer.geojson", "mimeType": "application/json", "buffer": json.dumps(layer).encode()}
        page.get_by_label(label).set_input_files(file)

    page = on_duty(visit(f"{town.url}/#/town/planning"))
    button(page, "Seismic design").click()
    upload("Liquefaction areas", "Polygon", [(450, 450), (800, 450), (800, 800), (450, 800), (450, 450)])
    upload("Critical customers", "Point", [(750, 750)])
    page.get_by_label("Budget of an installment").fill("150")
    button(page, "Start").click()
    expect(page.locator("#detail .chart polyline").first).to_be_attached()
    # The customer lies two blocks of 150 m from firm ground, so the first installment is saved up.
    expect(page.locator(".legend")).to_contain_text("Replace: installment 2")

    job = call(f"{api(town)}/jobs")[1]["items"][0]
    (hazard,) = call(f"{api(town)}/jobs/{job['id']}/drawing")[1]["hazards"]
    corner = next(node["point"] for node in call(f"{api(town)}/map")[1]["nodes"] if node["id"] == "J33")
    assert any(point == pytest.approx(corner, abs=5) for point in hazard["points"])


def test_a_placement_is_shown_with_its_sites_and_its_curve(town, visit):
    page = on_duty(visit(f"{town.url}/#/town/planning"))
    button(page, "Placement").click()
    page.get_by_role("spinbutton", name="Loggers").fill("2")
    page.get_by_label("Method").select_option("greedy")
    button(page, "Start").click()
    expect(page.locator("#detail .lead")).to_contain_text("2 loggers")
    expect(page.get_by_role("img", name="Placed within 300 m")).to_be_visible()
    expect(page.locator(".legend")).to_contain_text("New site")

    def shown(**job):
        """A real search is over too soon to be watched."""
        rows = page.evaluate(
            "job => import('/static/views/planning.js').then((view) => view.progress(job))", job
        )
        return [row[1] for row in rows if row]

    assert shown(best=12, lower_bound=11, unit="loggers") == ["12 loggers", "11 loggers"]
    assert shown(best=1250, unit="m", minimised="length") == ["Length", "1,250\xa0m"]
    assert shown(best=0.042, lower_bound=0, unit="share") == ["4.2%"]
    assert shown(best=0.41, unit="nats", located=0.698) == ["69.8% of leaks located"]


def test_the_reference_lists_every_route(town, visit):
    page = visit(f"{town.url}/docs")
    paths = call(f"{town.url}/openapi.json")[1]["paths"]
    expect(page.locator("summary code:first-of-type").first).to_be_visible()
    assert set(page.locator("summary > code").all_inner_texts()) == set(paths)


def test_old_readings_and_a_lost_server_are_called_stale(tmp_path, visit, monkeypatch):
    monkeypatch.setattr("mainswatch_services.console.freshness.REPLAY_PAUSE_S", 0)
    with serving(tmp_path, ["console"]) as runtime:
        page = visit(runtime.url)
        expect(page.get_by_text("Waiting for readings")).to_be_visible()
        for age, words in ((timedelta(days=1), "The data is stale."), (timedelta(0), "No leak found")):
            runtime.publish([DetectionStatus(network="town", at=NOW - age, learned=1, sensors=[])])
            expect(page.get_by_text(words)).to_be_visible()
            assert page.get_by_text(re.compile("is stale|No leak found")).count() == 1
    expect(page.get_by_text("No contact with the server")).to_be_visible()
    expect(page.get_by_text("No leak found")).to_be_hidden()

    with serving(tmp_path, ["console"], port=runtime.url.rpartition(":")[2]):
        expect(page.get_by_text("No leak found")).to_be_visible()


def test_tiles_come_from_the_configured_server(tmp_path, visit):
    asked = []

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append([int(part) for part in self.path.strip("/").split("/")])
            self.send_error(404)

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        tiles = f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}"
        with serving(tmp_path, ["console"], tiles=tiles, tiles_credit="© A map") as runtime:
            expect(visit(runtime.url).get_by_text("© A map")).to_be_visible()
            zoom, x, y = wait_for(lambda: asked)[0]
        server.shutdown()
    # By the slippy-map formulae, 117° W is 0.175 of the way across, and 36.147° N is 0.3922 of the way down.
    assert (x / 2**zoom, y / 2**zoom) == pytest.approx((0.175, 0.3922), abs=2e-4)
