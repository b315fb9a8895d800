"""Containers as local processes: each volume becomes a folder, and each address one on loopback."""

import base64
import getpass
import os
import re
import sys
from pathlib import Path

from tests.production.calls import call
from tests.servers import Server, free_port, program


class Container(Server):
    """`volumes` maps a mount's path to its files, and `addresses` a Service's NAME:PORT to a local port."""

    def __init__(self, folder, command, variables, volumes, addresses):
        super().__init__(folder)
        self._mounts = re.compile("(?<![\\w/.])(" + "|".join(sorted(volumes, key=len, reverse=True)) + r")\b")
        self._addresses = addresses
        for mount, files in volumes.items():
            self.path(mount).mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                is_script = name.endswith((".sh", ".conf"))
                self.path(mount, name).write_bytes(
                    self._local(content.decode()).encode() if is_script else content
                )
        self.command = [self._local(word) for word in command]
        self.environment = {name: self._local(value) for name, value in variables.items()}
        self.environment["PATH"] = os.pathsep.join(
            [str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"]
        )
        # Results equal this process's to the last digit only if the same numerical routines are chosen.
        numerical = ("OPENBLAS_", "NPY_", "OMP_", "GLIBC_TUNABLES")
        self.environment |= {name: value for name, value in os.environ.items() if name.startswith(numerical)}

    def path(self, mount, *names):
        return self.folder.joinpath(mount.lstrip("/"), *names)

    def _local(self, text):
        text = self._mounts.sub(lambda found: str(self.path(found[0])), text)
        for address, port in self._addresses.items():
            text = text.replace(f"//{address}", f"//127.0.0.1:{port}")
        return text


class Broker(Container):
    def __init__(self, folder, command, volumes):
        program("mosquitto", "mosquitto")
        super().__init__(folder, command, {}, volumes, {})
        self.gateway_port = free_port()
        ports, conf = (
            {"8883": self.gateway_port, "8884": self.port},
            self.path("/mosquitto/config/mosquitto.conf"),
        )
        text = re.sub(
            r"listener (\d+)", lambda found: f"listener {ports[found[1]]} 127.0.0.1", conf.read_text()
        )
        conf.write_text(f"user {getpass.getuser()}\n{text}")


class Service(Container):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        assert self.environment["MAINSWATCH_HOST"] == "0.0.0.0"
        self.environment |= {"MAINSWATCH_HOST": "127.0.0.1", "MAINSWATCH_PORT": str(self.port)}
        self.url = f"http://127.0.0.1:{self.port}"

    def answers(self):
        try:
            return call(f"{self.url}/readyz").status == 200
        except OSError:
            return False


def pods(objects, name):
    """Yield the command, the variables and the volumes of each of a StatefulSet's pods."""
    workload = objects["StatefulSet", name]["spec"]
    pod = workload["template"]["spec"]
    (container,) = pod["containers"]
    files = {claim["metadata"]["name"]: {} for claim in workload["volumeClaimTemplates"]}
    files |= {volume["name"]: _files(objects, volume) for volume in pod["volumes"]}
    volumes = {mount["mountPath"]: files[mount["name"]] for mount in container["volumeMounts"]}
    for ordinal in range(workload["replicas"]):
        fields = {"metadata.name": f"{name}-{ordinal}"}
        variables = {
            one["name"]: one["value"] if "value" in one else fields[one["valueFrom"]["fieldRef"]["fieldPath"]]
            for one in container.get("env", ())
        }
        yield container.get("command"), variables, volumes


def decoded(data):
    return {key: base64.b64decode(value) for key, value in data.items()}


def _files(objects, volume):
    if "projected" in volume:
        return {k: v for source in volume["projected"]["sources"] for k, v in _files(objects, source).items()}
    if secret := volume.get("secret"):
        data = decoded(objects["Secret", secret.get("secretName") or secret["name"]]["data"])
        return {item["path"]: data[item["key"]] for item in secret["items"]} if "items" in secret else data
    if "configMap" in volume:
        held = objects["ConfigMap", volume["configMap"]["name"]]
        return {k: v.encode() for k, v in held.get("data", {}).items()} | decoded(held.get("binaryData", {}))
    return {}
