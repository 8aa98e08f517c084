"""A writer on real Kafka, overtaken in the middle of a commit."""

import pytest
from aiokafka import TopicPartition

from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe
from streamcpd.kafka.worker.commit import ExactlyOnceWriter
from streamcpd.kafka.worker.dead_letters import DeadLetter
from streamcpd.kafka.worker.ledger import Commit
from streamcpd.kafka.worker.topics import OwnTopics
from streamcpd.settings.load import load_settings


@pytest.mark.parametrize("step", ["send_dead_letters", "send_state", "send_offset", "await_receipts", "end"])
async def test_a_fence_that_is_noticed_before_any_step_is_named_and_can_be_retried(rig, group, step):
    settings, source = load_settings(group.settings, None), TopicPartition(rig.topic, 0)
    topics = OwnTopics(rig.topic, rig.topic, rig.topic, b"", 1, 100_000, 100_000)
    commit = Commit([], [DeadLetter(b"k", b"letter", [], None, 7)], [], (b"k", b"progress"), 1)

    async with ExactlyOnceWriter(settings, topics, source, None) as writer:
        await writer.write(commit)
        take_step = getattr(writer, f"_{step}")

        async def overtaken(*arguments):
            async with ExactlyOnceWriter(settings, topics, source, None):
                pass
            # A request that is still under way is how a producer learns of a fence between two steps.
            with pytest.raises(KAFKA_ERRORS):
                await writer._producer.send_offsets_to_transaction(writer._offsets(commit), group.name)
            await take_step(*arguments)

        setattr(writer, f"_{step}", overtaken)
        with pytest.raises(KAFKA_ERRORS) as failure:
            await writer.write(commit)

    assert "another worker has taken the partition" in describe(failure.value)
    assert [record.value for record in await rig.read(rig.topic)] == [b"letter", b"progress"]
