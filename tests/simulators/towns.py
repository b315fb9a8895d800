"""Small models for the simulator's tests."""

from dataclasses import replace

from mainswatch.network import Sensor, load
from mainswatch_simulators import MONDAY_S, Realism, Simulator

HOUR_S, DAY_S = 3600, 86400

# One main to one customer, who takes 1 L/s in the model's first hour, 2 in the second, and so on to 5.
_ONE_MAIN = """
[JUNCTIONS]
J 10 1 count
K 10 0
[RESERVOIRS]
R 60
[PIPES]
main R J 1000 300 120
spur J K 400 150 120
{more}
[PATTERNS]
count 1 2 3 4 5
[TIMES]
DURATION 24:00
PATTERN TIMESTEP 1:00
{times}
[OPTIONS]
UNITS LPS
{options}
[CONTROLS]
{controls}
[END]
"""
# A PRV set to 30 feeds one customer, who takes a steady 10, through two pipes. A third is shut.
_TWO_FEEDS = """
[JUNCTIONS]
A 10 0
B 10 0
C 10 10
[RESERVOIRS]
R 200
[PIPES]
main R A 100 300 120
north B C 500 150 120
south B C 500 150 120
spare B C 500 150 120 0 CLOSED
[VALVES]
PRV A B 200 PRV 30 0
[OPTIONS]
UNITS {units}
"""
INFLOW = Sensor("inflow", "flow", "main")


def one_main(folder, times="", options="", controls="", more=""):
    path = folder / "one-main.inp"
    path.write_text(_ONE_MAIN.format(times=times, options=options, controls=controls, more=more))
    return load(path)


def two_feeds(folder, units="LPS"):
    path = folder / "two-feeds.inp"
    path.write_text(_TWO_FEEDS.format(units=units))
    return load(path)


def hour_s(hour):
    return MONDAY_S + hour * HOUR_S


def exact(network, sensors, step_s=HOUR_S, loggers=None, **errors):
    """A simulator with no errors but those named."""
    return Simulator(
        network, sensors, step_s=step_s, loggers=loggers, realism=replace(Realism.none(), **errors)
    )


def everything(network):
    """A sensor at every junction, link and tank."""
    tanks = [network.node_ids[tank] for tank in network.tanks]
    return [
        *(Sensor(f"P-{junction}", "pressure", junction) for junction in network.junction_ids),
        *(Sensor(f"F-{link}", "flow", link) for link in network.link_ids),
        *(Sensor(f"L-{tank}", "level", tank) for tank in tanks),
    ]
