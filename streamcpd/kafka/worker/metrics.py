"""One worker's Prometheus metrics. Their names are public; docs/operations.md lists them."""

import contextlib

from aiokafka import TopicPartition
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from streamcpd.kafka.worker.ledger import Commit

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class Metrics:
    def __init__(self) -> None:
        # A registry of its own: a service may run several workers, and has metrics of its own.
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, about: str, *labels: str) -> Counter:
            return Counter(f"streamcpd_{name}", about, ("topic", *labels), registry=registry)

        def gauge(name: str, about: str, *labels: str) -> Gauge:
            return Gauge(f"streamcpd_{name}", about, ("topic", "partition", *labels), registry=registry)

        def histogram(name: str, about: str) -> Histogram:
            return Histogram(f"streamcpd_{name}", about, buckets=_SECONDS, registry=registry)

        self.messages = counter("messages", "Messages read, not counting replays.")
        self.readings = counter("readings", "Readings found in them.")
        self.expired = counter("expired_series", "Series forgotten for being idle.")
        self.missed = counter("missed_offsets", "Offsets that Kafka deleted before they were read.")
        self.failures = counter("partition_failures", "Times that a partition was dropped and restored.")
        self.held_back = counter(
            "held_back_changes", "Changes that raised no alarm, being their series' routine."
        )
        self.resets = counter("reset_series", "Series that were told to learn afresh.")
        self.late = counter("late_readings", "Readings of a merged topic that came after a later one.")
        self.reading_warnings = counter("reading_warnings", "Signs that a topic is misread.", "kind")
        self.throttled = Counter(
            "streamcpd_throttled_seconds",
            "Time that a quota held requests back.",
            ("kind",),
            registry=registry,
        )
        self._alarms = counter("alarms", "Alarms committed.", "kind")
        self._muted = counter("muted_alarms", "Those of them that were muted.")
        self._dead_letters = counter("dead_letters", "Dead letters committed.", "reason")
        self._state_bytes = counter("state_bytes", "Bytes of keys and values committed to the state topic.")
        self._lag = gauge("lag", "Offsets not yet read.")
        self._replay = gauge("replay_offsets", "Offsets that a takeover would have to replay.")
        self.stalled = gauge("stalled_seconds", "Time for which input has waited with nothing committed.")
        self._series = gauge("series", "Series held.", "state")
        self._commit_seconds = histogram("commit_seconds", "Time that a commit takes.")
        self.restore_seconds = histogram("restore_seconds", "Time that a takeover takes, with its replay.")
        self._states: set[str] = set()

    def text(self) -> str:
        return generate_latest(self._registry).decode()

    def committed(self, topic: str, commit: Commit, seconds: float) -> None:
        self._commit_seconds.observe(seconds)
        records = (*commit.states, commit.progress)
        self._state_bytes.labels(topic).inc(sum(len(key) + len(value or b"") for key, value in records))
        for alarm in commit.alarms:
            self._alarms.labels(topic, alarm.alarm.kind).inc()
        self._muted.labels(topic).inc(sum(mute is not None for mute in commit.mutes))
        for letter in commit.dead_letters:
            self._dead_letters.labels(topic, letter.refusal.reason).inc()

    def show_offsets(self, source: TopicPartition, lag: int, replay: int) -> None:
        self._lag.labels(*source).set(lag)
        self._replay.labels(*source).set(replay)

    def show_series(self, source: TopicPartition, by_state: dict[str, int]) -> None:
        self._states.update(by_state)
        for state, count in by_state.items():
            self._series.labels(*source, state).set(count)

    def forget(self, source: TopicPartition, *, keep_offsets: bool = False) -> None:
        """Another worker may report the partition from now on."""
        shown: list[tuple[Gauge, tuple[str, ...]]] = [(self._series, (state,)) for state in self._states]
        shown += [(self.stalled, ()), *([] if keep_offsets else [(self._lag, ()), (self._replay, ())])]
        for gauge, more in shown:
            with contextlib.suppress(KeyError):
                gauge.remove(*source, *more)
