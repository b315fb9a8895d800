import gzip
import re
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mainswatch import InputError
from mainswatch.network import LinkKind, check_model, load
from mainswatch.network.loading import MAX_MODEL_BYTES
from mainswatch.network.toolkit import Project
from tests.network.models import LOOP, TOWN, adding, assert_same_hydraulics


def test_sizes_and_places_are_in_si(read):
    network = read(LOOP.replace("UNITS LPS", "UNITS GPM") + "[VERTICES]\nAB 12 8\nAB 15 9\n")
    assert network.node_ids == ("A", "B", "C", "Lake")
    assert network.elevation_m[:3] == pytest.approx([6.096, 7.3152, 5.4864])
    assert (network.length_m[0], network.diameter_m[0]) == pytest.approx((243.84, 6.35))
    assert network.polyline(1).tolist() == [[10, 5], [12, 8], [15, 9], [20, 9]]
    assert network.warnings == ()


@pytest.mark.parametrize("name", ["Net1", "Net2", "Net3", "ky4", "ky10"])
def test_shipped_models_give_epanets_own_heads_and_numbering(name):
    inp = Path(distribution("wntr").locate_file(f"wntr/library/networks/{name}.inp")).read_bytes()
    network, project = load(name), Project(inp)
    assert_same_hydraulics(network, inp)
    assert network.node_ids == tuple(
        project.text("getnodeid", k + 1).decode() for k in range(project.node_count)
    )
    assert network.link_ids == tuple(
        project.text("getlinkid", k + 1).decode() for k in range(project.link_count)
    )


@pytest.mark.parametrize(
    "lines",
    [
        "",
        *(
            f"[OPTIONS]\nUNITS {units}\nDEMAND MULT 0.001"
            for units in ("CFS", "IMGD", "AFD", "MLD", "CMS", "SI")
        ),
        *(f"[OPTIONS]\nPRESSURE {units}" for units in ("PSI", "KPA", "BAR", "FEET", "METERS")),
        "[OPTIONS]\nheadl d-w\nvisc 1.3\nSpecific Gravity 1.02\nEMITTER EXPONENT 0.9\nBACKFLOW ALLOWED NO",
        "[OPTIONS]\nDEMAND MODEL PDA\nMINIMUM PRESSURE 5\nREQUIRED PRESSURE 60\nPRESSURE EXPONENT 0.6",
        "[OPTIONS]\nPATTERN Day\nUNBALANCED CONTINUE 10\nTRIALS 60\nHEADERROR 0.001\nDAMPLIMIT 0.1",
        "[LEAKAGE]\nAB 30 0.02",
        "[CURVES]\nOpening 20 5 VALVE\nOpening 70 50\n[VALVES]\nGate A H 100 PCV 40 3 Opening",
        "[VALVES]\nHold A H 100 PSV 40",
        "[CONTROLS]\nLINK AB CLOSED AT TIME 0 DISABLED\nPipe AB closed at time 47 min",
        "[RULES]\nRULE Off\nIF SYSTEM TIME >= 1\nTHEN PIPE AB STATUS = CLOSED\nDISABLED",
        "[RULES]\nRULE Busy\nIF SYSTEM DEMAND > 20\nOR TANK Tower FILLTIME < 3\nTHEN PUMP Lift SETTING = 1.2",
        "[STATUS]\nAA AC CLOSED",
        "[PIPES]\nBare A H",
        "[PIPES]\nStub A",
        "[TANKS]\nSpring 70\n[PIPES]\nFeed Spring A 900 50 100",
        "[PATTERNS]\nDay" + " 1.1 0.9" * 24 + "\n[TIMES]\nDURATION 4 DAYS",
        "[TIMES]\nPATTERN START 3:00\nREPORT TIMESTEP 0:20\nRule Time Step 0:01:30",
    ],
)
def test_what_epanet_reads_keeps_its_meaning(read, lines):
    text = adding(TOWN, lines)
    network, project = read(text), Project(text.encode())
    assert_same_hydraulics(network, text)
    assert network.node_kind.tolist() == [
        project.integer("getnodetype", k + 1) for k in range(project.node_count)
    ]
    assert network.link_kind.tolist() == [
        project.integer("getlinktype", k + 1) for k in range(project.link_count)
    ]


@pytest.mark.parametrize(
    ("spelt", "seconds"),
    [
        *[
            ("2 DAYS", 172_800),
            ("90 min", 5400),
            ("1.5", 5400),
            ("1:30", 5400),
            ("0:01:05", 65),
            ("45 Seconds", 45),
        ],
        *[("36 hrs", 129_600), ("15MIN", 900), ("1,5", 5400), ("24:00 HOURS", 86_400), ("3 d", 259_200)],
    ],
)
def test_durations_in_every_spelling(read, spelt, seconds):
    assert read(adding(LOOP, f"[TIMES]\nDuration {spelt}")).duration_s == seconds


@pytest.mark.parametrize(
    ("spelt", "hour"),
    [("12:30", 12.5), ("12 am", 0), ("12:30 AM", 0.5), ("12 PM", 12), ("6:15PM", 18.25), ("18:00 p.m.", 18)],
)
def test_clock_times_in_every_spelling(read, spelt, hour):
    assert read(adding(LOOP, f"[TIMES]\nStart ClockTime {spelt}")).start_clock_s == hour * 3600


SECTIONS = re.split(r"(?m)^(?=\[)", LOOP)[1:]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (LOOP.encode("utf-8-sig"), None),
        (LOOP.encode("utf-16"), None),
        (LOOP.encode("utf-16-be"), None),
        (gzip.compress(LOOP.encode(), mtime=0), None),
        (LOOP.replace("\n", "\r"), None),
        (LOOP.replace(" ", "\t").replace("\n", "\t\t\r\n"), None),
        ("".join(reversed(SECTIONS)), None),
        (LOOP.replace("[PIPES]", "[ pipes ] ;" + "long " * 500), None),
        (LOOP.replace("[PIPES]", '[PIPES]\n";ID, from, to"'), None),
        ("[TITLE]\n[draft] of May\n" + LOOP, None),
        (LOOP + "\x1a\0\0", "line 19: invisible"),
        (LOOP.replace("A 20 4.5", "A\xa020\xa04.5"), "line 2: no-break"),
        (LOOP.replace("4.5", "4,5").replace("2.5", "2,500"), "line 2 and 1 more: .*decimal comma"),
        (LOOP.replace("[JUNCTIONS]", "[JUNCTION]"), r"line 1: \[JUNCTION\] was read as"),
        ("Exported by a GIS\n" + LOOP, "line 1: text before"),
        (LOOP + "[SCENARIO]\nBase 1\n", r"line 20: \[SCENARIO\] is not"),
        (LOOP + "[EMITERS]\nA 1\n", r"means \[EMITTERS\]"),
        (LOOP + "[END]\n[EMITTERS]\nA 1\n", r"line 20 and 1 more: text after \[END\]"),
        (LOOP + "[OPTIONS]\nSolver Fast\n", 'line 20: "Solver Fast" was ignored'),
        (LOOP + "[OPTIONS]\nPattern\n", "line 20: .*no value"),
        (LOOP + "[OPTIONS]\nHYDRAULICS USE saved.hyd\n", "line 20: .*ignored"),
        (LOOP + "[OPTIONS]\nQUALITY TRACE Gone\n", "line 20: .*Gone"),
        (LOOP + "[OPTIONS]\nREQUIRED PRESSURE 0\n", "line 20: .*does not affect"),
        (LOOP + "[TAGS]\nNODE Gone old\n", 'line 20: .*"Gone"'),
        (LOOP + "[QUALITY]\nA -1\n", "line 20: .*does not affect"),
        (LOOP + "[JUNCTIONS]\nStray 3\n[DEMANDS]\nStray 2\n", "line 20: left out junction Stray"),
        (LOOP + "[JUNCTIONS]\nX 3 1\nY 3\n[PIPES]\nXY X Y 9 99 99\n", r"2 junctions \(X, Y\) and 1 link"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_leftovers_of_other_programs_change_nothing_and_repairs_are_reported(read, content, warning):
    network = read(content)
    assert_same_hydraulics(network, LOOP)
    assert len(network.warnings) == bool(warning)
    assert re.search(warning or "", "".join(network.warnings))


@pytest.mark.parametrize(
    ("old", "modern"),
    [
        ("[PUMPS]\nP A B 2", "[PUMPS]\nP A B POWER 2"),
        ("[PUMPS]\nP A B 15 8", "[CURVES]\nK 8 15\n[PUMPS]\nP A B HEAD K"),
        ("[PUMPS]\nP A B 20 15 8 6 14", "[CURVES]\nK 0 20\nK 8 15\nK 14 6\n[PUMPS]\nP A B HEAD K"),
        ("[DEMANDS]\nMULTIPLY 1.5", "[OPTIONS]\nDEMAND MULTIPLIER 1.5"),
        ("[DEMANDS]\nA −3", "[DEMANDS]\nA -3"),
    ],
)
def test_forms_that_epanet_23_does_not_read_are_rewritten(read, old, modern):
    assert_same_hydraulics(read(adding(LOOP, old)), adding(LOOP, modern))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *[("Château", "cp1252"), ("Straße_Süd", "cp1252"), ("Źródło", "cp1250"), ("Kaynağı", "cp1254")],
        *[("Колодец", "cp1251"), ("Δεξαμενή", "cp1253"), ("水厂出口", "gb18030"), ("配水ポンプ", "cp932")],
        *[("중앙배수지유출관로", "cp949"), ("Old\xa0Mill", "utf-8")],
    ],
)
def test_ids_are_read_in_their_own_code_page(read, name, encoding):
    assert read(LOOP.replace("Lake", name).encode(encoding)).node_ids[-1] == name


def test_a_stray_windows_byte_does_not_spoil_utf8_ids(read):
    assert read(LOOP.replace("Lake", "Étang").encode() + b";20\xb0C").node_ids[-1] == "Étang"


IDS = st.text(
    st.characters(categories="LNPS", include_characters=" ", exclude_characters='";'), min_size=1, max_size=50
)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.lists(IDS.filter(lambda name: name[0] != "[" and name.strip()), min_size=5, max_size=5, unique=True)
)
def test_any_ids_are_kept_as_written(tmp_path_factory, names):
    renamed = dict(zip(["Tower", "Lake", "Reduce", "Day", "Duty"], names, strict=True))
    path = tmp_path_factory.mktemp("ids") / "model.inp"
    text = re.sub("|".join(renamed), lambda match: f'"{"#" + renamed[match[0]]}"', TOWN)
    path.write_text(text, encoding="utf-8")
    network = load(path)
    assert network.node_ids[-2:] == (f"#{names[1]}", f"#{names[0]}")
    assert network.link_kind[network.link_index[f"#{names[2]}"]] == LinkKind.PRV
    assert_same_hydraulics(network, TOWN)


def test_long_ids_that_begin_alike_stay_apart(read):
    names = ["x" * 40 + "1", "x" * 40 + "2", "Main_St"]
    text = re.sub(r"\b[ABC]\b", lambda match: names["ABC".index(match[0])], LOOP).replace("Lake", '"Main St"')
    network = read(text)
    assert network.node_ids == (*names, "Main St")
    assert_same_hydraulics(network, LOOP)


def test_nodes_heaped_at_the_origin_have_no_place(read):
    network = read(adding(LOOP, "A 0 0\nB 0 0\nC 0 0"))
    assert np.isnan(network.xy).all(axis=1).tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("[PIPES]\nP A lake 1 1 1", 'line 20: .*node "lake" is not defined. Did you mean "Lake"'),
        ("[JUNCTIONS]\nB 3", 'line 20: node "B" is also defined on line 3'),
        ("[PIPES]\nP A B ten 1 1", 'line 20: .*length is "ten"'),
        ("[PIPES]\nP A B nan 1 1", 'line 20: .*length is "nan"'),
        ("[PIPES]\nP A B 1,200 100 100", "line 20: .*Write 1.200 or 1200"),
        ('[PIPES]\n\n;note\n"A B" A B 0 100 100', "line 22: illegal numeric value 0 .*above 0"),
        ('[PIPES]\n"A A" A A 1 1 1', "line 20: same start and end nodes for link A A"),
        ("[VALVES]\nV Lake A 100 PRV 20", "line 20: .*short pipe"),
        ("[VALVES]\nV A B 100 GPV", "line 20: .*Add the curve"),
        ("[VALVES]\nV A B 100 GPV K\n[CURVES]\nK 1 1", "line 20: .*one point"),
        ("[TANKS]\nT 50 9 0 5 10\n[PIPES]\nP T A 1 99 99", "line 20: .*initial level"),
        ("[PUMPS]\nP A B HEAD K\n[CURVES]\nK 1 5\nK 2 9", "line 20: .*head must fall"),
        ("[CURVES]\nK 2 5\nK 1 9", "line 20: .*rising x"),
        ("[TIMES]\nDURATION 1:2:3:4", "line 20: .*not a time"),
        ("[TIMES]\nPATTERN START -5", "line 20: .*not a time"),
        ("[OPTIONS]\nUNITS M3/H", "line 20: .*CMH"),
        ("[RULES]\nIF SYSTEM TIME > 1", "line 20: .*out of place"),
        (
            "[PIPES]\nP A B 1 9 9 CV\n[RULES]\nRULE R\nIF SYSTEM TIME > 1\nTHEN PIPE P STATUS IS OPEN",
            "line 24: .*check valve",
        ),
    ],
)
def test_a_refusal_names_the_files_own_line(read, lines, message):
    with pytest.raises(InputError, match=f"model.inp, {message}"):
        read(adding(LOOP, lines))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not an EPANET model"),
        ("time,P1\n2024-01-01,3\n", "not an EPANET model"),
        (b"\x06\x09<EPANET2>\x03", "Export"),
        (LOOP[: LOOP.index("[RES")], "no reservoir"),
        (LOOP[: LOOP.index("[PIP")], "no link"),
        (gzip.compress(LOOP.encode(), mtime=0)[:-20], "cut short"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_is_no_model_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_files_beyond_the_limits_are_refused(read, tmp_path):
    with pytest.raises(InputError, match="unpacks to more than 16 MB"):
        read(gzip.compress(bytes(1 << 20)) * 50)
    with (tmp_path / "huge.inp").open("wb") as file:
        file.truncate(MAX_MODEL_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        load(tmp_path / "huge.inp")


def test_a_missing_file_lists_the_shipped_models():
    with pytest.raises(InputError, match=r"Net9: no such file.*ky4"):
        load("Net9")


def test_rules_survive_a_step_of_under_ten_seconds(read):
    text = adding(TOWN, "[TIMES]\nDURATION 1 MIN\nHYDRAULIC TIMESTEP 5 SEC")
    assert_same_hydraulics(read(text), text + "RULE TIMESTEP 1 SEC\n")


def test_damaged_models_are_solved_or_refused_and_never_crash(tmp_path):
    command = [sys.executable, "-m", "tests.network.fuzzing", tmp_path, "0", "400"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 0, f"seed {done.stdout.splitlines()[-1:]}: {done.stderr}"
    assert done.stdout.count("solved") > 100
    assert done.stdout.count("refused") > 100


@pytest.mark.parametrize(("units", "litres", "watts"), [("LPS", 1.0, 1000.0), ("GPM", 0.06309, 745.7)])
def test_a_constant_power_pump_gives_the_water_its_power(tmp_path, units, litres, watts):
    path = tmp_path / "pump.inp"
    path.write_text(
        f"[JUNCTIONS]\nj 0 100\n[RESERVOIRS]\nr 0\n[PUMPS]\np r j POWER 20\n[OPTIONS]\nUNITS {units}\n"
    )
    lift_m = check_model(load(path)).pressure_m["j"]
    assert 9.81 * 100 * litres * lift_m == pytest.approx(20 * watts, rel=0.002)
