"""How smoothly the console's map pans and zooms, against drawing every pipe anew in each frame.

python benchmarks/map_speed.py NETWORK [--frames 300]

It runs in the system's Chromium with no graphics card, so the processor draws everything.
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from mainswatch.network import load
from mainswatch.placement import sensors_at
from mainswatch.tables import write_sensors
from mainswatch_services.cli.wiring import running
from mainswatch_services.runtime.configuration import read_settings

SENSORS = 300

# Returns the milliseconds between frames. A gesture swings to and fro, once in two seconds at 60 Hz.
GESTURE = """async ([gesture, frames, baseline]) => {
  const { view, app } = (await import("/static/app.js")).app.map;
  const { paintOverlay, paintPipes, penFor } = await import("/static/map/painting.js");
  const { sensorMarkers } = await import("/static/views/scenes.js");
  const markers = sensorMarkers(app);
  const frame = () => new Promise(requestAnimationFrame);
  const { camera } = view;
  view.showAll();
  await frame();
  const times = [await frame()];
  for (let step = 0; step < frames; step++) {
    const swing = Math.sin((2 * Math.PI * step) / 120);
    const [right, factor] = [15 * Math.cos((2 * Math.PI * step) / 120), Math.exp(0.08 * swing)];
    if (!baseline) gesture === "pan" ? view.pan(right, right / 3) : view.zoom(factor);
    else {
      gesture === "pan" ? camera.pan(right, right / 3) : camera.zoomTo(camera.scale * factor, view.centre);
      const pen = penFor(view.canvas, camera);
      paintPipes(pen, camera, app.atlas, [], camera.scale / camera.scaleToFit(app.atlas.box));
      paintOverlay(pen, camera, app.atlas, { markers });
      view.onmove();
    }
    await frame();
    times.push(performance.now());
  }
  return times.slice(2).map((time, place) => time - times[place + 1]);
}"""


def processor_s(session):
    """Of all the browser's processes. Unlike the time between frames, it hardly depends on other work."""
    return sum(one["cpuTime"] for one in session.send("SystemInfo.getProcessInfo")["processInfo"])


def measure(url, frames):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        session = browser.new_browser_cdp_session()
        started = time.perf_counter()
        page.goto(url)
        page.get_by_text("Waiting for readings").wait_for()
        print(f"The page is ready after {time.perf_counter() - started:.1f} s.\n")
        print(f"{'ms a frame':<22}{'median':>8}{'95th':>8}{'longest':>9}{'frames/s':>10}{'processor':>11}")
        for gesture in ("pan", "zoom"):
            for name, baseline in (("console", False), ("redrawn", True)):
                before_s = processor_s(session)
                ms = np.array(page.evaluate(GESTURE, [gesture, frames, baseline]))
                median, most = np.percentile(ms, [50, 95])
                busy_ms = 1000 * (processor_s(session) - before_s) / frames
                row = f"{median:>8.0f}{most:>8.0f}{ms.max():>9.0f}{1000 / ms.mean():>10.0f}{busy_ms:>11.1f}"
                print(f"{f'{gesture}, {name}':<22}{row}")
        browser.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("--frames", type=int, default=300)
    args = parser.parse_args()
    network = load(args.network)
    sites = np.random.default_rng(0).permutation(network.junctions)[:SENSORS]
    print(f"{len(network.pipes):,} pipes and {len(sites)} sensors.")
    with tempfile.TemporaryDirectory() as folder:
        sensors = Path(folder) / "sensors.csv"
        write_sensors(sensors, sensors_at([network.node_ids[site] for site in sites], []))
        flags = {"network": args.network, "sensors": sensors, "data_dir": folder, "port": 0, "broker_port": 0}
        with running(read_settings(flags, environment={}), ["console"]) as system:
            system.runtime.wait_until_ready()
            measure(system.runtime.url, args.frames)


if __name__ == "__main__":
    main()
