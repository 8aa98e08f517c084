"""Starts, kills and restarts the nodes of a cluster: with KRaft, or before Kafka 4 with ZooKeeper.

Every listener is on loopback. No JVM outlives the `with` block, or the process that entered it.
"""

import base64
import os
import re
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from streamcpd.errors import StreamcpdError
from streamcpd.kafka.local_broker.install import KAFKA_VERSION, find_jars, find_java
from streamcpd.kafka.local_broker.ports import HOST, free_port, require_free
from streamcpd.kafka.local_broker.watchdog import Process, Watchdog, last_lines

START_SECONDS = 180
STOP_SECONDS = 20
SESSION_SECONDS = 5

_STARTED = re.compile(rb"Kafka Server started|\[KafkaServer id=\d+\] started")
_ZOOKEEPER = "org.apache.zookeeper.server.ZooKeeperServerMain"
_JAVA_OPTIONS = [
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaServer=info",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=HH:mm:ss.SSS",
]
_QUICK_START = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Xms128m", "-Xmx768m"]
_AS_IN_PRODUCTION = ["-XX:+UseG1GC", "-XX:MaxGCPauseMillis=20", "-Xms1g", "-Xmx1g"]  # as Kafka's own scripts


class LocalKafka:
    """Apache Kafka for the length of a `with` block.

    port: the first node's; any free one by default.
    properties: server properties, laid over ours.
    listeners: further listeners, as name to security protocol; `address` finds them.
    format_options: for Kafka's storage tool, such as --add-scram.
    data_dir: keeps the topics between runs; by default they are deleted at the end.
    optimize: runs Java for top speed and short pauses, which costs CPU at first. For benchmarks.
    plugins: folders of Java classes that `properties` name.
    version: of Kafka. One before 4 runs with ZooKeeper, and takes no `format_options`.
    """

    def __init__(
        self,
        port: int | None = None,
        nodes: int = 1,
        *,
        properties: Mapping[str, object] | None = None,
        listeners: Mapping[str, str] | None = None,
        format_options: Sequence[str] = (),
        data_dir: Path | None = None,
        optimize: bool = False,
        plugins: Sequence[Path] = (),
        version: str = KAFKA_VERSION,
    ) -> None:
        if nodes not in (1, 3):
            raise StreamcpdError(f"A local Kafka has 1 or 3 nodes, not {nodes}.")
        self.nodes, self.version = nodes, version
        self.zookeeper = f"{HOST}:{free_port()}" if int(version.partition(".")[0]) < 4 else None
        self._protocols = {"PLAINTEXT": "PLAINTEXT", **(listeners or {})}
        if not self.zookeeper:
            self._protocols["CONTROLLER"] = "PLAINTEXT"
        self._ports = [{name: free_port() for name in self._protocols} for _ in range(nodes)]
        if port is not None:
            self._ports[0]["PLAINTEXT"] = port
        self._extra_properties = dict(properties or {})
        self._format_options = format_options
        self._data_dir = data_dir
        self._optimize, self._plugins = optimize, plugins
        self._running: dict[int, Process] = {}

    @property
    def bootstrap_servers(self) -> str:
        return ",".join(self.address(node=node) for node in range(self.nodes))

    def address(self, listener: str = "PLAINTEXT", node: int = 0) -> str:
        return f"{HOST}:{self._ports[node][listener]}"

    def pid(self, node: int = 0) -> int:
        return self._running[node].pid

    def log_file(self, node: int = 0) -> Path:
        return self._watchdog.folder / f"node-{node}.log"

    def __enter__(self) -> Self:
        require_free(self._ports[0]["PLAINTEXT"])
        class_path = os.pathsep.join(map(str, [find_jars(self.version) / "*", *self._plugins]))
        self._java = [str(find_java()), *_JAVA_OPTIONS, "-cp", class_path]
        self._watchdog = Watchdog()
        try:
            for node in range(self.nodes):
                lines = (f"{name}={_escape(value)}\n" for name, value in self._properties(node).items())
                self._config_file(node).write_text("".join(lines))
            if self.zookeeper:
                self._launch_zookeeper(self.zookeeper)
            else:
                self._format()
            for node in range(self.nodes):
                self._launch(node)
            for node in range(self.nodes):
                self._wait_until_started(node)
        except BaseException:
            self._watchdog.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with self._watchdog:
            for process in self._running.values():
                self._watchdog.end(process, STOP_SECONDS if self._data_dir else 0)
            self._running.clear()

    def kill(self, node: int = 0, *, cleanly: bool = False) -> None:
        """SIGKILL a node, or have it shut down. Its data stays."""
        if node in self._running:
            self._watchdog.end(self._running.pop(node), STOP_SECONDS * cleanly)
            if self.zookeeper and not cleanly:  # it refuses the node until the old session has ended
                time.sleep(SESSION_SECONDS + 1)

    def restart(self, node: int = 0, *, wait: bool = True) -> None:
        """Start a node again on its ports and data. It serves only once most nodes are up."""
        self.kill(node)
        self._launch(node)
        if wait:
            self._wait_until_started(node)

    def raise_if_stopped(self) -> None:
        """Report a node that ended without `kill`."""
        for node, process in self._running.items():
            if process.poll() is not None:
                raise self._failure(node, f"stopped with status {process.returncode}")

    def _format(self) -> None:
        cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        formatting = {}
        for node in range(self.nodes):
            if not (self.data_folder(node) / "meta.properties").exists():
                tool = [*self._java, *_QUICK_START, "kafka.tools.StorageTool", "format"]
                options = [f"--cluster-id={cluster_id}", f"--config={self._config_file(node)}"]
                command = [*tool, *options, *self._format_options]
                formatting[node] = self._watchdog.spawn(command, self.log_file(node))
        for node, process in formatting.items():
            if process.wait():
                raise self._failure(node, "could not prepare its storage")
            self._watchdog.end(process)

    def _launch_zookeeper(self, address: str) -> None:
        """The brokers wait for it."""
        config, data = (
            self._watchdog.folder / "zookeeper.properties",
            self.data_folder(0).with_name("zookeeper"),
        )
        config.write_text(
            f"dataDir={_escape(data)}\nclientPortAddress={HOST}\nclientPort={address.partition(':')[2]}\n"
            "tickTime=500\nadmin.enableServer=false\nforceSync=no\n"
        )
        self._watchdog.spawn(
            [*self._java, *_QUICK_START, _ZOOKEEPER, str(config)], config.with_suffix(".log")
        )

    def _launch(self, node: int) -> None:
        self.log_file(node).write_bytes(b"")
        tuning = _AS_IN_PRODUCTION if self._optimize else _QUICK_START
        command = [*self._java, *tuning, "kafka.Kafka", str(self._config_file(node))]
        self._running[node] = self._watchdog.spawn(command, self.log_file(node))

    def _wait_until_started(self, node: int) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not _STARTED.search(self.log_file(node).read_bytes()):
            self.raise_if_stopped()
            if time.monotonic() > deadline:
                raise self._failure(node, f"did not start within {START_SECONDS} s")
            time.sleep(0.05)

    def _failure(self, node: int, what: str) -> StreamcpdError:
        return StreamcpdError(f"The local Kafka {what}. Its log ends:\n{last_lines(self.log_file(node))}")

    def _config_file(self, node: int) -> Path:
        return self._watchdog.folder / f"node-{node}.properties"

    def data_folder(self, node: int = 0) -> Path:
        return (self._data_dir or self._watchdog.folder).absolute() / f"node-{node}"

    def _quorum(self, node: int) -> dict[str, object]:
        if self.zookeeper:
            return {
                "broker.id": node,
                "zookeeper.connect": self.zookeeper,
                "zookeeper.session.timeout.ms": SESSION_SECONDS * 1000,
                "zookeeper.connection.timeout.ms": START_SECONDS * 1000,
            }
        voters = [f"{other}@{self.address('CONTROLLER', other)}" for other in range(self.nodes)]
        return {
            "node.id": node,
            "process.roles": "broker,controller",
            "controller.quorum.voters": ",".join(voters),
            "controller.listener.names": "CONTROLLER",
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": SESSION_SECONDS * 1000,
        }

    def _properties(self, node: int) -> dict[str, object]:
        listeners = [f"{name}://{self.address(name, node)}" for name in self._protocols]
        in_sync = min(self.nodes, 2)
        return {
            **self._quorum(node),
            "inter.broker.listener.name": "PLAINTEXT",
            "listeners": ",".join(listeners),
            "advertised.listeners": ",".join(listeners),
            "listener.security.protocol.map": ",".join(map(":".join, self._protocols.items())),
            "log.dirs": os.fspath(self.data_folder(node)),
            "log.retention.ms": -1,  # or replayed readings with old timestamps would expire at once
            "default.replication.factor": self.nodes,
            "min.insync.replicas": in_sync,
            "offsets.topic.replication.factor": self.nodes,
            "transaction.state.log.replication.factor": self.nodes,
            "transaction.state.log.min.isr": in_sync,
            # The rest makes it start, and come back after a kill, sooner and in less memory.
            "offsets.topic.num.partitions": self.nodes,
            "transaction.state.log.num.partitions": self.nodes,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "log.cleaner.dedupe.buffer.size": 16 << 20,
            **self._extra_properties,
        }


def _escape(value: object) -> str:
    """Java reads a properties file as Latin-1, with backslash escapes in UTF-16 units."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return "".join(
        character
        if " " <= character <= "~" and character != "\\"
        else "\\u" + character.encode("utf-16-be").hex(" ", 2).replace(" ", "\\u")
        for character in text
    )
