"""The whole system as the demo runs it, driven through the console alone."""

import json
import re
import signal
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import expect

from tests.console.town import MARKUP, button, call, click_map, write_town
from tests.servers import wait_for


@contextmanager
def demo(folder):
    options = ["--seed", "1", "--port", "0", "--manual", "--speed", "18000", "--json"]
    command = [sys.executable, "-m", "mainswatch_services", "demo", write_town(folder), *options]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=folder, text=True, **pipes) as process:
        try:
            story = ""
            while "From here on" not in story:
                story += (line := process.stdout.readline())
                assert line, story
            yield re.search(r"http://[\d.:]+", story)[0]
        finally:
            process.send_signal(signal.SIGINT)
            print(process.communicate(timeout=60)[0])


def burst_and_see_it_located(page, url, pipe):
    page.get_by_role("link", name="Incidents").click()
    expect(page.get_by_text("No leak found")).to_be_visible()
    click_map(page, f"app.atlas.middle({json.dumps(pipe)})")
    button(page, "Burst it").click()
    expect(page.locator("#detail")).to_contain_text("Send a crew to")

    (alert,) = call(f"{url}/alerts?state=open&kind=leak")[1]["items"]
    assert pipe in call(f"{url}/alerts/{alert['id']}")[1]["search_area"]["pipes"]
    expect(page.locator("#detail h2")).to_have_text(f"Leak near {alert['incident']['pipe']}")
    expect(page.get_by_role("img", name="Measured less expected")).to_be_visible()


def test_a_burst_is_handled_and_another_is_located_by_the_redeployed_fleet(tmp_path, visit):
    with demo(tmp_path) as home:
        page, url = visit(home), f"{home}/api/v1/networks/town"
        burst_and_see_it_located(page, url, MARKUP)

        button(page, "Acknowledge").click()
        page.get_by_label("Your name").fill("Night desk")
        page.keyboard.press("Enter")
        expect(page.locator(".history")).to_contain_text("Acknowledged by Night desk")
        button(page, "Close incident").click()
        page.get_by_label("Pipe that was repaired").fill(MARKUP)
        button(page, "Record and close").click()
        expect(page.locator(".history")).to_contain_text(f"Closed as repaired on {MARKUP} by Night desk")
        wait_for(lambda: not call(f"{home}/api/v1/demo")[1]["leaks"])

        def fleet():
            return {sensor["id"]: sensor for sensor in call(f"{url}/sensors")[1]["items"]}

        before = fleet()
        broken = next(id for id, sensor in before.items() if sensor["kind"] == "pressure")
        click_map(page, f"app.atlas.nodes.get({json.dumps(before[broken]['element'])}).point")
        button(page, "Break it").click()
        expect(page.locator("#list")).to_contain_text(f"Sensor {broken} is stuck")

        page.get_by_role("link", name="Planning").click()
        expect(page.locator("#detail")).to_contain_text(f"{broken} has been faulty")
        button(page, "Approve").click()
        confirm = page.get_by_role("button", name="Confirm:")
        moves = call(f"{url}/proposals")[1]["items"][0]["moves"]
        for left in range(len(moves), 0, -1):
            expect(confirm).to_have_count(left)
            confirm.first.click()
        expect(page.locator("#detail")).to_contain_text("Carried out")
        wait_for(lambda: {sensor["state"] for sensor in fleet().values()} == {"healthy"}, 120)
        assert broken not in fleet()
        assert all(fleet()[move["sensor"]]["element"] == move["to_site"] for move in moves if move["to_site"])

        burst_and_see_it_located(page, url, "J41-J42")

        # The demo's invented customers and hazards are fit for use.
        expect(page.locator("#detail")).to_contain_text("Without water")
        assert call(f"{url}/isolation?pipe=main")[1]["customers"] > 0
        design = call(f"{url}/jobs")[1]["items"][-1]
        assert (design["spec"]["kind"], design["state"]) == ("seismic", "done")
