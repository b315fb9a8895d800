"""Small made-up networks, as EPANET input."""

import numpy as np

from mainswatch.network import load

DAY = [0.4, 0.3, 0.3, 0.3, 0.4, 0.7, 1.2, 1.6, 1.5, 1.3, 1.2, 1.2]
DAY += [1.2, 1.1, 1.1, 1.1, 1.2, 1.4, 1.5, 1.4, 1.2, 1.0, 0.8, 0.6]


def town(folder, side=7, headloss="H-W", tank=True, valve="PRV 32"):
    """A grid fed by gravity at one corner. A pump fills a hill's tank, and a valve feeds a low quarter."""
    random = np.random.default_rng(side)
    roughness = {"H-W": 120, "D-W": 0.3, "C-M": 0.012}[headloss]
    cells = [(x, y) for x in range(side) for y in range(side)]
    junctions = [f"n{x}-{y} {random.uniform(8, 12):.1f} {random.uniform(1, 3):.2f} day" for x, y in cells]
    pipes = [f"main R n0-0 300 250 {roughness}"]
    for x, y in cells:
        for name, (u, v) in (("e", (x + 1, y)), ("s", (x, y + 1))):
            if max(u, v) < side:
                pipes.append(f"{name}{x}-{y} n{x}-{y} n{u}-{v} 150 {150 if 0 in (x, y) else 80} {roughness}")
    edge = side - 1
    junctions += ["low0 0 0", "low1 0 4 day", "low2 0 4 day"]
    pipes += [f"low-a low0 low1 200 80 {roughness}", f"low-b low1 low2 200 80 {roughness}"]
    pipes += [f"low-c low0 low2 300 80 {roughness}"]
    sections = {"JUNCTIONS": junctions, "RESERVOIRS": ["R 60"], "PIPES": pipes}
    sections["VALVES"] = [f"valve n0-{edge} low0 100 {valve}"]
    sections["CURVES"] = ["lift 25 30", "loss 0 0", "loss 10 2", "loss 40 20"]
    if tank:
        junctions.append("hill 45 8 day")
        pipes.append(f"down T hill 300 100 {roughness}")
        sections["TANKS"] = ["T 80 2 0 5 7 0"]
        sections["PUMPS"] = [f"pump n{edge}-0 T HEAD lift"]
        sections["CONTROLS"] = ["LINK pump OPEN IF NODE T BELOW 1.5", "LINK pump CLOSED IF NODE T ABOVE 3.5"]
    sections["PATTERNS"] = [f"day {value}" for value in DAY]
    sections["OPTIONS"] = ["UNITS CMH", f"HEADLOSS {headloss}"]
    sections["TIMES"] = ["DURATION 24:00"]
    path = folder / f"town{side}.inp"
    path.write_text("".join(f"[{name}]\n" + "\n".join(rows) + "\n" for name, rows in sections.items()))
    return load(path)
