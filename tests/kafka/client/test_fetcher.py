"""How often a reader that has caught up asks for more."""

import asyncio
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition

from benchmarks.kafka_rig import batches_of
from streamcpd.kafka.client.fetcher import Fetcher


@pytest.mark.parametrize(
    ("readers", "size", "pauses"),
    [(1, 1000, [0.02, 0.02]), (1, 100_000, [0.02, 0]), (100, 100_000, [0.2, 0.2])],
)
async def test_only_a_trickle_is_waited_for(monkeypatch, readers, size, pauses):
    [batch], slept, sleep = batches_of([(b"key", bytes(size))]), [], asyncio.sleep
    monkeypatch.setattr(asyncio, "sleep", lambda seconds: slept.append(seconds) or sleep(0))

    async def ask(leader, request):
        return SimpleNamespace(topics=[("sensors", [(0, 0, 1, 1, 0, [], batch)])])

    fetcher = Fetcher(ask)
    fetcher.readers = readers
    for _ in pauses:
        assert (await fetcher.fetch(1, TopicPartition("sensors", 0), 0, is_behind=False)).data == batch
    assert slept == pytest.approx(pauses)
