"""Gathers the settings: flags first, then `MAINSWATCH_*` variables, then the TOML file."""

import argparse
import difflib
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

from pydantic import SecretStr, ValidationError
from pydantic.fields import FieldInfo

from mainswatch import InputError
from mainswatch_services.runtime.settings import NetworkSettings, Settings

FIELDS: dict[str, FieldInfo] = NetworkSettings.model_fields | Settings.model_fields
SECRETS = {
    name for name, field in FIELDS.items() if SecretStr in (field.annotation, *get_args(field.annotation))
}
PATHS = {name for name, field in FIELDS.items() if Path in (field.annotation, *get_args(field.annotation))}
SCALARS = [name for name, field in FIELDS.items() if get_origin(field.annotation) not in (list, dict)]
SECRET_FILES = {f"{name}_file" for name in SECRETS}


class Given(NamedTuple):
    value: Any
    place: str


Layer = dict[str, Given]


def add_setting_flags(parser: argparse.ArgumentParser, only: Collection[str] | None = None) -> None:
    """Add a flag for each setting but the secrets, which a list of processes would show."""
    group = parser.add_argument_group("settings (each also a MAINSWATCH_* variable, and a key of the file)")
    group.add_argument(
        "--config", metavar="FILE", help="a TOML file of settings, which can list many networks"
    )
    for name in SCALARS:
        if name not in SECRETS and (only is None or name in only):
            metavar = "PATH" if name in PATHS else name.rpartition("_")[2].upper()
            group.add_argument(_flag(name), metavar=metavar, help=FIELDS[name].description)


def read_settings(flags: Mapping[str, Any], environment: Mapping[str, str] = os.environ) -> Settings:
    """Return the settings, or raise `InputError` naming where a bad one was given."""
    path = flags.get("config") or environment.get("MAINSWATCH_CONFIG")
    in_file, listed = _read_file(Path(path)) if path else ({}, [])
    variables = {
        name: Given(environment[variable], variable)
        for name in [*SCALARS, *SECRET_FILES]
        if environment.get(variable := f"MAINSWATCH_{name.upper()}")
    }
    overrides = _with_secrets(variables)
    overrides |= {name: Given(flags[name], _flag(name)) for name in SCALARS if flags.get(name) is not None}
    given = in_file | overrides
    networks = [_named(in_file | network | overrides) for network in _chosen(listed, overrides)]
    values = _values(given, Settings.model_fields)
    values["networks"] = [_values(network, NetworkSettings.model_fields) for network in networks]
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        raise InputError(_explained(error, given, networks)) from None


def read_process_settings(flags: Mapping[str, Any]) -> Settings:
    """Return the settings for a command that needs no network, whether or not they list one."""
    return read_settings({**flags, "name": "none", "network": "none", "sensors": "none"})


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _read_file(path: Path) -> tuple[Layer, list[Layer]]:
    try:
        data = path.read_bytes()
        document = tomllib.loads(
            data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except UnicodeDecodeError as error:
        raise InputError(f"{path}, byte {error.start}: not UTF-8. Save the file as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not TOML: {error}.") from None
    listed = document.pop("networks", [])
    if not isinstance(listed, list) or not all(isinstance(table, dict) for table in listed):
        raise InputError(f"{path}: start each network with a line [[networks]].")
    networks = [
        _layer(table, NetworkSettings.model_fields, path.parent, f"{path}, network {number}")
        for number, table in enumerate(listed, 1)
    ]
    return _with_secrets(_layer(document, [*FIELDS, *SECRET_FILES], path.parent, str(path))), networks


def _layer(table: dict[str, Any], known: Collection[str], folder: Path, place: str) -> Layer:
    """Return a table's settings, with its paths taken from the file's own folder."""
    layer = {}
    for key, value in table.items():
        name = key.lower().replace("-", "_")
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            hint = f"Did you mean {near[0]}?" if near else "See mainswatch run --help."
            if name in FIELDS or name in SECRET_FILES:
                hint = "It holds for every network: move it above the first [[networks]]."
            raise InputError(f"{place}: {key} is not a setting here. {hint}")
        is_model_file = name == "network" and (Path(str(value)).suffix or (folder / str(value)).exists())
        if isinstance(value, str) and (name in PATHS | SECRET_FILES or is_model_file):
            value = str(folder / Path(value).expanduser())
        layer[name] = Given(value, f"{place}, {key}")
    return layer


def _with_secrets(layer: Layer) -> Layer:
    """Replace each `SECRET_file` by what that file holds."""
    for name in SECRET_FILES & set(layer):
        path, place = layer.pop(name)
        try:
            layer[name.removesuffix("_file")] = Given(
                Path(str(path)).read_text("utf-8-sig").strip("\r\n"), place
            )
        except (OSError, UnicodeDecodeError) as error:
            raise InputError(
                f"{place}: cannot read {path}: {getattr(error, 'strerror', 'not UTF-8')}."
            ) from None
    return layer


def _chosen(listed: list[Layer], overrides: Layer) -> list[Layer]:
    """Return the file's networks, unless a flag or a variable names one of them or gives another."""
    if "name" in overrides and listed:
        name, place = overrides["name"]
        if named := [network for network in listed if "name" in network and network["name"].value == name]:
            return named
        if "network" not in overrides:
            raise InputError(f"{place}: the file lists no network named {name!r}.")
    return listed if listed and "network" not in overrides else [{}]


def _named(network: Layer) -> Layer:
    if "name" in network:
        return network
    if "network" not in network:
        return network | {"name": Given("district", "the default name")}
    model, place = network["network"]
    return network | {"name": Given(re.sub(r"[^\w.-]+", "-", Path(str(model)).stem), place)}


def _values(layer: Layer, names: Collection[str]) -> dict[str, Any]:
    return {name: given.value for name, given in layer.items() if name in names}


def _explained(error: ValidationError, given: Layer, networks: list[Layer]) -> str:
    """Describe the first fault without its value, which may be a secret."""
    fault = min(error.errors(), key=lambda fault: fault["loc"][-1:] == ("name",))
    path, cause, which = list(fault["loc"]), fault["msg"].removeprefix("Value error, "), ""
    if not path:
        return cause
    if path[0] == "networks":
        number = int(path[1])
        given, path, which = networks[number], path[2:], f" of network {number + 1}" * (len(networks) > 1)
    name = str(path[0])
    if name not in given:
        return (
            f"the setting {name}{which} is missing. Give {_flag(name)}, or list networks in a --config file."
        )
    inner = "".join(f" {part + 1}" if isinstance(part, int) else f", {part}" for part in path[1:])
    return f"{given[name].place}{inner}: {cause.rstrip('.')}."
