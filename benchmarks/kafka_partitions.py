"""One worker's memory, sockets and CPU with many partitions over TLS.

    python -m benchmarks.kafka_partitions [--partitions 1000] [--rounds 400]

Each partition has ten sensors. The worker reads a backlog, and then idles. It trusts the system's
certificates and one of the broker's own, as it would with a managed cluster.
"""

import argparse
import asyncio
import ssl
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil
import trustme
from cryptography.hazmat.primitives import serialization

from benchmarks.kafka_rig import Fleet, Rig
from streamcpd.kafka.local_broker import LocalKafka

SENSORS, IDLE_SECONDS = 10, 10


class Result(NamedTuple):
    megabytes: float  # resident, at the peak
    sockets: int  # to the broker, at the peak
    seconds: float  # from the assignment until the backlog is committed
    idle_cores: float
    alarms: int


def _write_certificates(folder: Path) -> None:
    authority = trustme.CA()
    server = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(server.private_key_pem.bytes(), None)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    (folder / "server").write_bytes(key.private_bytes(*form) + server.cert_chain_pems[0].bytes())
    system = Path(ssl.get_default_verify_paths().cafile).read_bytes()
    (folder / "trusted").write_bytes(system + b"\n" + authority.cert_pem.bytes())


async def watch_many(partitions: int, rounds: int) -> Result:
    with tempfile.TemporaryDirectory() as name:
        _write_certificates(folder := Path(name))
        properties = {"ssl.keystore.type": "PEM", "ssl.keystore.location": folder / "server"}
        with LocalKafka(listeners={"TLS": "SSL"}, properties=properties) as kafka:
            async with Rig(kafka, partitions) as rig:
                return await _watch(rig, rounds, {"SSL_CERT_FILE": str(folder / "trusted")})


async def _watch(rig: Rig, rounds: int, env: dict[str, str]) -> Result:
    for partition in range(rig.partitions):
        fleet = Fleet(SENSORS, partition)
        messages = fleet.rounds(rounds - 20)
        fleet.levels[0] += 12
        await rig.send(messages + fleet.rounds(20), partition)
    group, ends = (
        rig.group(bootstrap_servers=rig.kafka.address("TLS"), security_protocol="SSL"),
        await rig.ends(rig.topic),
    )
    worker = group.start(env=env)
    process, memory, sockets = psutil.Process(worker.process.pid), 0, 0
    await worker.said("assigned")
    began, reaching = time.monotonic(), asyncio.create_task(group.reached(ends))
    while not (await asyncio.wait([reaching], timeout=0.2))[0]:
        memory = max(memory, process.memory_info().rss)
        sockets = max(sockets, sum(bool(each.raddr) for each in process.net_connections()))
    reaching.result()
    seconds, cpu = time.monotonic() - began, sum(process.cpu_times()[:2])
    await asyncio.sleep(IDLE_SECONDS)
    idle_cores, memory = (
        (sum(process.cpu_times()[:2]) - cpu) / IDLE_SECONDS,
        max(memory, process.memory_info().rss),
    )
    await worker.ready()
    if len(worker.lines("assigned")) > 1 or worker.lines("partition_failed") or await worker.end():
        raise RuntimeError(f"The worker had trouble:\n{worker.output[-3000:]}")
    return Result(memory / 1e6, sockets, seconds, idle_cores, len(await group.alarms()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--partitions", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=400, help="readings of each sensor")
    chosen = parser.parse_args()
    result = asyncio.run(watch_many(chosen.partitions, chosen.rounds))
    messages = chosen.partitions * SENSORS * chosen.rounds
    print(f"{chosen.partitions:,} partitions: {messages:,} messages in {result.seconds:.0f} s")
    print(f"{result.alarms:,} alarms for {chosen.partitions:,} steps")
    print(f"At the peak: {result.megabytes:.0f} MB and {result.sockets} sockets")
    print(f"Afterwards: {result.idle_cores:.2f} cores")


if __name__ == "__main__":
    main()
