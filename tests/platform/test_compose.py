"""The compose file without Docker: its settings start a real broker, and its services run as processes.

Only what the containers' own networks and disks would supply is swapped: addresses, ports and /tmp.
"""

import asyncio
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import httpx
import yaml

from streamcpd.cli.main import main
from streamcpd.kafka.local_broker import LocalKafka, free_port
from streamcpd.kafka.local_broker.install import KAFKA_VERSION
from streamcpd.settings.load import load_settings
from tests.support.broker import admin_of, produce
from tests.support.processes import ROOT, wait_until

FILE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(FILE.read_text())["services"]
OURS = {name: service for name, service in SERVICES.items() if "build" in service}


def test_the_file_follows_the_compose_specification():
    checker = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    result = subprocess.run([*checker, FILE], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_services_are_checked_private_and_scalable():
    kafka = SERVICES["kafka"]
    assert kafka["image"] == f"apache/kafka:{KAFKA_VERSION}"
    assert kafka["volumes"][0].split(":")[1] == kafka["environment"]["KAFKA_LOG_DIRS"]
    for service in SERVICES.values():
        assert service["healthcheck"]["test"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        mounted = [volume.split(":")[0] for volume in service.get("volumes", []) if volume.startswith(".")]
        assert all((ROOT / path).is_file() for path in mounted)
    assert not SERVICES["worker"].keys() & {"ports", "container_name"}


def test_the_image_runs_unprivileged_and_is_built_from_files_that_reach_it():
    lines = [line.split() for line in (ROOT / "Dockerfile").read_text().splitlines() if line]
    assert int([words[1] for words in lines if words[0] == "USER"][-1]) > 0
    copied = [
        path for words in lines if words[0] == "COPY" and "--from" not in words[1] for path in words[1:-1]
    ]
    admitted = re.findall(r"^!([^/\n]+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert set(copied) == set(admitted)
    assert all((ROOT / path).exists() for path in copied)


def test_the_kubernetes_page_has_commands_and_settings_that_exist(tmp_path):
    text = re.search(r"(?s)```yaml\n(.*?)```", (ROOT / "docs/kubernetes.md").read_text())[1]
    settings, *deployments = yaml.safe_load_all(text)
    (tmp_path / "settings.toml").write_text(settings["data"]["settings.toml"])
    assert load_settings({}, tmp_path / "settings.toml", {}).worker.topic == ("sensors",)
    for container in (each for one in deployments for each in one["spec"]["template"]["spec"]["containers"]):
        _, name, *flags = container["command"]
        command = main.get_command(click.Context(main), name)
        command.make_context(name, flags)  # raises for an unknown flag
        assert all(variable["name"] in command.help for variable in container.get("env", []))


class ComposeKafka(LocalKafka):
    """A broker with the file's KAFKA_* settings and no others."""

    def __init__(self):
        super().__init__()
        self.ports = {"9092": self.address().split(":")[1], "19092": free_port(), "9093": free_port()}

    def localize(self, text):
        address = r"(?:kafka|localhost|127\.0\.0\.1)?:(9092|19092|9093)\b"
        return re.sub(address, lambda match: f"127.0.0.1:{self.ports[match[1]]}", text)

    def _properties(self, node):
        variables = SERVICES["kafka"]["environment"].items()
        named = {key.removeprefix("KAFKA_").lower().replace("_", "."): value for key, value in variables}
        return {key: self.localize(value) for key, value in named.items()} | {
            "log.dirs": self.data_folder(node)
        }


class Container:
    def __init__(self, service, kafka, folder):
        folder.mkdir()
        self.port = free_port()

        def localize(text):
            text = re.sub(r"\$\{\w+:-(\w*)\}", r"\1", text).replace("/tmp/", f"{folder}/")
            text = re.sub(r"\b(8080|9470)\b", str(self.port), text)
            return kafka.localize(text.replace("0.0.0.0", "127.0.0.1"))

        self.command = shlex.split(localize(service["command"]))
        self.env = {key: localize(value) for key, value in service["environment"].items()}
        self.env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        form, *check = map(localize, service["healthcheck"]["test"])
        self._check = {"CMD": check, "CMD-SHELL": ["sh", "-c", *check]}[form]

    def is_healthy(self):
        return subprocess.run(self._check, env=os.environ | self.env, capture_output=True).returncode == 0


async def test_every_service_runs_turns_healthy_and_stops(processes, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    with ComposeKafka() as kafka:
        services = OURS | {"worker-2": OURS["worker"]}
        containers = {name: Container(service, kafka, tmp_path / name) for name, service in services.items()}
        assert not any(container.is_healthy() for container in containers.values())
        running = {name: processes.start(program=c.command, env=c.env) for name, c in containers.items()}
        for name, container in containers.items():
            wait_until(container.is_healthy, 180, lambda name=name: f"{name}: {running[name].output}")

        # From the host's side, as a user's own producer would.
        await produce(
            kafka, "sensors.level", [("tank", (n * 0.618) % 1 + 9 * (n >= 300)) for n in range(400)]
        )
        for forwarder in ("notify", "alarm-consumer"):
            running[forwarder].wait_for('alarm on "tank"', 180)
        async with admin_of(kafka) as admin, asyncio.timeout(120):
            topics = {f"sensors.{kind}" for kind in ("level", "spread", "vibration")}
            while {each.topic for each in await admin.list_consumer_group_offsets("streamcpd")} != topics:  # noqa: ASYNC110
                await asyncio.sleep(0.2)
            (described,) = await admin.describe_consumer_groups(["streamcpd"])
        assert len(described.groups[0][5]) == 2
        async with httpx.AsyncClient(trust_env=False) as client:
            assert "streamcpd" in (await client.get(f"http://127.0.0.1:{containers['ui'].port}/")).text

        for process in running.values():
            process.process.terminate()
        assert {name: process.wait() for name, process in running.items()} == dict.fromkeys(running, 0)
