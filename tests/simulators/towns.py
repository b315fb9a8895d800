"""Small models for the simulator's tests."""

from mainswatch.network import Sensor, load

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
INFLOW = Sensor("inflow", "flow", "main")


def one_main(folder, times="", options="", controls="", more=""):
    path = folder / "one-main.inp"
    path.write_text(_ONE_MAIN.format(times=times, options=options, controls=controls, more=more))
    return load(path)


def everything(network):
    """A sensor at every junction, link and tank."""
    tanks = [network.node_ids[tank] for tank in network.tanks]
    return [
        *(Sensor(f"P-{junction}", "pressure", junction) for junction in network.junction_ids),
        *(Sensor(f"F-{link}", "flow", link) for link in network.link_ids),
        *(Sensor(f"L-{tank}", "level", tank) for tank in tanks),
    ]
