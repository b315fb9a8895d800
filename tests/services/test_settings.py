from pathlib import Path

import pytest

from mainswatch import InputError
from mainswatch_services.runtime.configuration import FIELDS, read_settings
from mainswatch_services.runtime.settings import Uplink

FILE = """
port = 1
log_level = "debug"
data_dir = "state"
learn = "7d"
[[networks]]
name = "north"
network = "north.inp"
sensors = "north.csv"
[[networks]]
name = "south"
network = "Net3"
sensors = "south.csv"
learn = "3d"
week_start = "Sunday"
"""
ONE = {"network": "models/L Town.inp", "sensors": "s.csv"}


def from_file(folder, text=FILE, flags=(), environment=(), encoding="utf-8"):
    (folder / "settings.toml").write_text(text, encoding)
    return read_settings({"config": folder / "settings.toml", **dict(flags)}, dict(environment))


def test_flags_come_before_variables_and_variables_before_the_file(tmp_path):
    variables = {"MAINSWATCH_PORT": "2", "MAINSWATCH_LOG_LEVEL": "error"}
    settings = from_file(tmp_path, flags={"port": "3"}, environment=variables)
    assert (settings.port, settings.log_level, settings.data_dir) == (3, "error", tmp_path / "state")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_lists_networks_with_shared_defaults_and_paths_from_its_own_folder(tmp_path, encoding):
    north, south = from_file(tmp_path, encoding=encoding).networks
    assert (north.network, north.learn, north.week_start) == (str(tmp_path / "north.inp"), 7 * 86400, 0)
    assert (south.network, south.learn, south.week_start) == ("Net3", 3 * 86400, 6)


def test_a_name_picks_one_of_the_files_networks(tmp_path):
    assert [entry.network for entry in from_file(tmp_path, flags={"name": "south"}).networks] == ["Net3"]


def test_flags_alone_are_enough_and_bind_to_loopback():
    settings = read_settings(ONE, {})
    assert (settings.networks[0].name, settings.host, settings.broker) == ("L-Town", "127.0.0.1", None)


def test_a_secret_comes_from_a_file_and_is_never_shown(tmp_path):
    (tmp_path / "token").write_text("hush\n")
    settings = read_settings(ONE, {"MAINSWATCH_STORE_TOKEN_FILE": str(tmp_path / "token")})
    assert settings.store_token.get_secret_value() == "hush"
    assert "hush" not in repr(settings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("brokr = 'x'" + FILE, "settings.toml: brokr is not a setting here. Did you mean broker?"),
        (FILE + "port = 2", "network 2: port is not a setting here. It holds for every network"),
        (FILE + "lateness = 'soon'", 'network 2, lateness: "soon" is not a length of time'),
        (FILE + "lateness = 2", "network 2, lateness: 2 has no unit"),
        (FILE + "timezone = 'Mars'", "network 2, timezone: 'Mars' is not a time zone"),
        (FILE + "[[networks.uplinks]]\ntopic = 'a'", "network 2, uplinks 1: format json needs"),
        (FILE + "[[networks.uplinks]]\ntopic = 'a/#/b'", "uplinks 1, topic: 'a/#/b' is not a topic"),
        ("[[networks]]\nname = 'a'\nsensors = 'a.csv'\n[[networks]]", "sensors of network 2 is missing"),
        (FILE.replace("south", "north"), "two networks are named 'north'"),
        ("host = '0.0.0.0'" + FILE, "without credentials"),
        ("port = ", "settings.toml: not TOML"),
        ("[networks]", "start each network with"),
        ("", "sensors is missing. Give --sensors"),
    ],
    ids=range(13),
)
def test_a_bad_file_is_refused_with_the_place_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError) as refusal:
        from_file(tmp_path, text)
    assert message in str(refusal.value)


def test_a_bad_variable_is_named():
    with pytest.raises(InputError, match="MAINSWATCH_PORT: Input should be a valid integer"):
        read_settings(ONE, {"MAINSWATCH_PORT": "eighty"})


def test_each_network_has_exactly_one_owner_among_the_replicas():
    flags = ONE | {"broker": "mqtt://127.0.0.1", "replicas": "3"}
    replicas = [read_settings(flags | {"replica": f"detection-{number}"}, {}) for number in range(3)]
    owned = [[n for n in range(300) if replica.owns(f"district-{n}")] for replica in replicas]
    assert sorted(n for share in owned for n in share) == list(range(300))
    assert min(map(len, owned)) > 70


def test_the_manual_names_every_setting():
    manual = "".join(
        (Path(__file__).parents[2] / f"docs/{page}.md").read_text() for page in ("settings", "gateways")
    )
    assert [name for name in [*FIELDS, *Uplink.model_fields] if f"`{name}`" not in manual] == []
