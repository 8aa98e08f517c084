"""Programs of the Prometheus project, from the PATH."""

import os
import shutil

import pytest

from streamcpd.kafka.local_broker import free_port


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    if not found and not os.environ.get("CI"):
        pytest.skip(f"{names[-1]} is not installed.")
    return found


def start_alertmanager(processes, folder):
    """The URL of its alerts."""
    (folder / "config.yml").write_text("route: {receiver: none}\nreceivers: [{name: none}]\n")
    address = f"127.0.0.1:{free_port()}"
    flags = [
        f"--config.file={folder / 'config.yml'}",
        f"--storage.path={folder}",
        "--cluster.listen-address=",
    ]
    command = [program("prometheus-alertmanager", "alertmanager")]
    processes.start(*flags, f"--web.listen-address={address}", program=command).wait_for("Listening")
    return f"http://{address}/api/v2/alerts"
