import pytest
import shapely

from mainswatch import InputError
from mainswatch.seismic import PlanSettings
from mainswatch.seismic.gis import StudyFiles, StudySettings, plan_study, read_study
from tests.seismic.maps import write_layer

# The marsh threatens all three ways east: a short thin pipe, a long wide one, and the one to the school.
MODEL = """
[JUNCTIONS]
A 0 0
H 10 {demand}
S 20 0
[RESERVOIRS]
R 60
[PIPES]
feed R A 100 500 130
thin A H 1000 100 130
wide A H 1200 300 130 0 {status}
spur A S 1500 200 130
[OPTIONS]
UNITS LPS
{more}
[COORDINATES]
R -100 0
A 0 0
H 1000 0
S 1000 1000
"""


def study(folder, demand=5, status="OPEN", more="", text=MODEL, **settings):
    (folder / "town.inp").write_text(text.format(demand=demand, status=status, more=more))
    (folder / "sites.csv").write_text("name,node\nHospital,H\nSchool,S\n")
    marsh = write_layer(folder / "marsh.geojson", [shapely.box(400, -100, 600, 1000)], "local")
    files = StudyFiles(network=folder / "town.inp", liquefaction=[marsh], customers=[folder / "sites.csv"])
    return read_study(files, StudySettings(**{"crs": "metres", "grid_cell_m": 0} | settings))


def assess(folder, **changes):
    return plan_study(study(folder, **changes), PlanSettings(budgets=(1500,))).to_dict()


def hazen_williams_loss_m(flow_m3s, length_m, diameter_m):
    return 10.667 * length_m * flow_m3s**1.852 / (130**1.852 * diameter_m**4.871)


@pytest.mark.parametrize(
    "changes",
    [{}, {"status": "CV"}, {"more": "[CONTROLS]\nLINK wide OPEN AT TIME 0"}, {"more": "PRESSURE KPA"}],
    ids=["plain", "check valve", "control", "kPa"],
)
def test_pressure_returns_with_each_installment(tmp_path, changes):
    result = assess(tmp_path, **changes)
    hospital, school = (customer["pressure_m"] for customer in result["customers"])
    assert [state["state"] for state in result["pressure"]["states"]] == [
        "intact",
        "before",
        "after 1",
        "after 2",
    ]
    through_thin = 50 - hazen_williams_loss_m(0.005, 1000, 0.1)
    assert hospital == pytest.approx([50, 0, through_thin, through_thin], abs=0.05)
    assert school == pytest.approx([40, 0, 0, 40], abs=0.01)
    assert [state["demand_met"] for state in result["pressure"]["states"]] == [1, 0, 1, 1]


def test_a_connected_customer_without_pressure_is_reported(tmp_path):
    result = assess(tmp_path, demand=30)
    pressure_m = result["customers"][0]["pressure_m"][-1]
    drawn_m3s = 0.030 * (pressure_m / 14) ** 0.5
    assert 50 - pressure_m == pytest.approx(hazen_williams_loss_m(drawn_m3s, 1000, 0.1), abs=0.15)
    assert result["pressure"]["states"][-1]["demand_met"] == pytest.approx(drawn_m3s / 0.030, abs=0.002)
    assert result["pressure"]["customers_short"] == ["Hospital"]


def test_a_model_in_feet_is_reported_in_metres(tmp_path):
    result = assess(tmp_path, text=MODEL.replace("LPS", "GPM"), demand=0, trunk_diameter_m=100)
    assert result["customers"][1]["pressure_m"][-1] == pytest.approx(40 * 0.3048, abs=0.01)
    assert result["cost"] == pytest.approx(2500 * 0.3048)


def test_pumps_are_sources_only_by_a_setting_and_are_never_replaced(tmp_path):
    pump = "[PUMPS]\nlift H S POWER 1"
    assert plan_study(study(tmp_path, more=pump)).plan.pipes == ("thin",)
    assert plan_study(study(tmp_path, more=pump, pumps_are_sources=True)).plan.pipes == ()


def test_a_model_needs_its_coordinate_system_and_some_coordinates(tmp_path):
    with pytest.raises(InputError, match="--crs"):
        study(tmp_path, crs=None)
    with pytest.raises(InputError, match="no coordinates"):
        study(tmp_path, text=MODEL.partition("[COORDINATES]")[0])
    assert any(
        "put 1 node with no coordinates" in w
        for w in study(tmp_path, text=MODEL.replace("R -100 0", "")).warnings
    )
