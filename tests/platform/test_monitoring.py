"""The files of compose's monitoring profile, with a real promtool and Prometheus."""

import asyncio
import json
import math
import re
import subprocess

import httpx
import yaml

import streamcpd
from streamcpd.kafka.local_broker import free_port
from streamcpd.kafka.worker.metrics import Metrics
from tests.support.broker import create_topic, produce
from tests.support.processes import ROOT
from tests.support.prometheus import program

FOLDER = ROOT / "monitoring"
PANELS = json.loads((FOLDER / "grafana/dashboard.json").read_text())["panels"]


def test_promtool_accepts_the_files_and_each_rule_fires_on_its_fault():
    cases = ROOT / "tests/platform/rule_cases.yml"
    for arguments in (["check", "config", FOLDER / "prometheus.yml"], ["test", "rules", cases]):
        result = subprocess.run([program("promtool"), *arguments], capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
    rules = (FOLDER / "rules.yml").read_text()
    assert all(name in cases.read_text() for name in re.findall(r"alert: (\w+)", rules))


def test_the_rules_name_metrics_that_a_worker_has():
    served = set(re.findall(r"# TYPE (\w+)", Metrics().text()))
    assert set(re.findall(r"streamcpd_\w+", (FOLDER / "rules.yml").read_text())) <= served


async def test_every_query_of_the_dashboard_finds_a_real_workers_figures(kafka, name, processes, tmp_path):
    port, address = free_port(), f"127.0.0.1:{free_port()}"
    config = yaml.safe_load((FOLDER / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "200ms"}
    config["rule_files"] = [str(FOLDER / each) for each in config["rule_files"]]
    del config["scrape_configs"][0]["dns_sd_configs"]  # only a compose network has that name
    config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{port}"]}]
    (tmp_path / "config.yml").write_text(yaml.safe_dump(config))
    flags = [f"--config.file={tmp_path / 'config.yml'}", f"--storage.tsdb.path={tmp_path / 'data'}"]
    server = processes.start(*flags, f"--web.listen-address={address}", program=[program("prometheus")])
    server.wait_for("Server is ready")

    await create_topic(kafka, name)
    steps = [("tank", (n * 0.618) % 1 + 10 * (n >= 300)) for n in range(400)]
    await produce(kafka, name, [*steps, ("tank", b"{")])
    settings = {"topic": name, "group": name, "alarm_topic": f"{name}.alarms", "http_port": port}
    missing = {target["expr"] for panel in PANELS for target in panel["targets"]}
    async with (
        streamcpd.Worker(bootstrap_servers=kafka.bootstrap_servers, **settings),
        httpx.AsyncClient(base_url=f"http://{address}/api/v1", trust_env=False) as client,
    ):
        for _ in range(120):
            await produce(kafka, name, steps[-1:])  # so that commits fall between two scrapes
            for expression in list(missing):
                query = expression.replace("$__rate_interval", "1m")
                answer = (await client.get("/query", params={"query": query})).raise_for_status().json()
                if any(math.isfinite(float(each["value"][1])) for each in answer["data"]["result"]):
                    missing.remove(expression)
            if not missing:
                break
            await asyncio.sleep(0.5)
    assert not missing
