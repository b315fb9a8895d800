"""Small models, and EPANET's own answers for them."""

import numpy as np

from mainswatch.network.toolkit import NodeValue, Project

LOOP = """\
[JUNCTIONS]
A 20 4.5
B 24 6
C 18 2.5
[RESERVOIRS]
Lake 75
[PIPES]
Main Lake A 800 250 120
AB A B 350 125 100
AC A C 420 150 100
CB C B 260 100 90
[OPTIONS]
UNITS LPS
[COORDINATES]
Lake 0 5
A 10 5
B 20 9
C 20 1
"""

# Every section that EPANET has, and every kind of link that both 2.2 and 2.3 have.
TOWN = """\
[TITLE]
A town with one of everything
[JUNCTIONS]
Inlet 5
A 20 4 Day
B 24 6
C 18 2 Day
D 10 3
E 12 1
F 14 1
G 15 1
H 16 1
I 16 1
[RESERVOIRS]
Lake 30 Tide
[TANKS]
Tower 60 4 1 9 14 0 Cone NO
[PIPES]
Suction Lake Inlet 20 300 120 0 OPEN
AB A B 350 150 100 0.5
AC A C 420 150 100 CV
CB C B 260 100 90 0 CLOSED
Riser B Tower 90 200 110
FH F H 300 80 100
EI E I 200 80 100
GB G B 900 50 100
[PUMPS]
Lift Inlet A HEAD Duty SPEED 1.05
[VALVES]
Reduce C D 100 PRV 30 0
Throttle D E 80 TCV 12
Limit B F 80 FCV 5 0
Break A G 80 PBV 2
Meter H I 80 GPV Loss
[DEMANDS]
B 5 Day ;homes
B 1.5 ;works
[EMITTERS]
E 0.05
[STATUS]
Throttle 15
[PATTERNS]
Day 0.5 0.8 1.4 1.2
Day 1.0 0.7
Tide 1 1.02
[CURVES]
Duty 30 45
Cone 0 0
Cone 10 1500
Loss 0 0
Loss 20 8
Yield 10 60
Yield 40 80
[CONTROLS]
LINK CB OPEN AT TIME 2:30
LINK Reduce 25 AT CLOCKTIME 12:15 PM
LINK Limit 4 IF NODE Tower ABOVE 4.5
LINK GB CLOSED IF NODE A BELOW 10
[RULES]
RULE Evening
IF SYSTEM CLOCKTIME >= 12:45 PM
AND TANK Tower LEVEL ABOVE 2
OR JUNCTION A PRESSURE > 90
THEN VALVE Reduce SETTING IS 35
AND PIPE CB STATUS IS CLOSED
ELSE PIPE FH STATUS IS OPEN
PRIORITY 2
[ENERGY]
GLOBAL PRICE 0.2
PUMP Lift EFFIC Yield
[QUALITY]
Lake 1
[SOURCES]
Lake CONCEN 1.2 Day
[REACTIONS]
GLOBAL BULK -0.5
WALL AB -0.1
[MIXING]
Tower 2COMP 0.3
[TIMES]
DURATION 8:00
HYDRAULIC TIMESTEP 30 MIN
PATTERN TIMESTEP 2 HOURS
START CLOCKTIME 9 AM
[REPORT]
NODES ALL
[OPTIONS]
UNITS LPS
HEADLOSS H-W
QUALITY Chlorine mg/L
ACCURACY 0.00001
DEMAND MULTIPLIER 1.1
[TAGS]
NODE A north
[COORDINATES]
A 1 2
[VERTICES]
AB 3 4
[LABELS]
1 2 "The town"
[END]
"""


def adding(text, lines):
    return text.replace("[END]\n", "") + lines + "\n"


def epanet_heads_m(inp):
    """Return the head at every node, at each of EPANET's times. Nothing of Mainswatch's reads the text."""
    project = Project(inp.encode() if isinstance(inp, str) else inp)
    project.call("openH")
    project.call("initH", 0)
    heads = {}
    while not heads or project.integer("nextH"):
        now_s = project.integer("runH")
        heads[now_s] = project.node_values(NodeValue.HEAD) * project.units.length_m
    return heads


def assert_same_hydraulics(network, inp, tolerance_m=1e-9):
    ours, theirs = epanet_heads_m(network.inp), epanet_heads_m(inp)
    assert list(ours) == list(theirs)
    np.testing.assert_allclose([*ours.values()], [*theirs.values()], rtol=0, atol=tolerance_m)
