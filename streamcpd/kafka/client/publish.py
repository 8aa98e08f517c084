"""Sends messages to a topic, in order.

Every send is confirmed or reported: a broker that stops answering ends the run with an error.
"""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterable, Callable, Sequence

from aiokafka import AIOKafkaProducer, errors

from streamcpd.errors import StreamcpdError
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.connection import check_connection, client_options
from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe
from streamcpd.kafka.client.internals import discard_producer
from streamcpd.settings.connection import ConnectionSettings

ANSWER_SECONDS = 30.0
CONFIRM_EVERY_SECONDS = 1.0
BROKERS_OWN_REPLICATION = -1

Message = tuple[bytes, bytes]  # key and value


async def publish(
    settings: ConnectionSettings,
    topic: str,
    partitions: int,
    batches: AsyncIterable[Sequence[Message]],
    on_confirmed: Callable[[int], None] = lambda count: None,
) -> None:
    """Create the topic if need be and send. An empty batch waits until Kafka has stored all before it.

    `on_confirmed` hears how many more messages Kafka has stored.
    """
    await check_connection(settings)
    producer = AIOKafkaProducer(enable_idempotence=True, linger_ms=5, **client_options(settings))
    pending: list[asyncio.Future[object]] = []

    async def confirm() -> None:
        async with asyncio.timeout(ANSWER_SECONDS):
            for send in pending:
                if not send.done():
                    await asyncio.shield(send)  # so that an interrupt can still wait for it
                send.result()
        if pending:
            on_confirmed(len(pending))
        pending.clear()

    try:
        async with asyncio.timeout(ANSWER_SECONDS):
            await create_topic(settings, topic, partitions)
            await producer.start()
        confirmed_at = time.monotonic()
        async for batch in batches:
            async with asyncio.timeout(ANSWER_SECONDS):
                for key, value in batch:
                    pending.append(await producer.send(topic, value, key))
            if not batch or time.monotonic() >= confirmed_at + CONFIRM_EVERY_SECONDS:
                await confirm()
                confirmed_at = time.monotonic()
        await confirm()
    except asyncio.CancelledError:
        with contextlib.suppress(*KAFKA_ERRORS):
            await asyncio.wait_for(confirm(), 2)
        raise
    except (errors.TopicAuthorizationFailedError, errors.ClusterAuthorizationFailedError):
        # A user who may write to no topic is turned away already when the producer asks for its id.
        raise StreamcpdError(f"Kafka denies access to the topic {topic!r}. Grant Write on it.") from None
    except (errors.KafkaError, TimeoutError, ConnectionError) as error:
        await check_connection(settings)
        raise StreamcpdError(f"Kafka did not take the readings for {topic!r}: {describe(error)}.") from None
    finally:
        for send in pending:
            if not send.cancel() and not send.cancelled():
                send.exception()  # reported above; asyncio would log each one again
        await discard_producer(producer)


async def create_topic(settings: ConnectionSettings, topic: str, partitions: int) -> None:
    """A topic that exists stays as it is. If creating is not allowed, the first send says what is wrong."""
    with Cluster(settings) as cluster, contextlib.suppress(errors.TopicAuthorizationFailedError):
        if not await cluster.describe([topic]):
            await cluster.create_topic(topic, partitions, BROKERS_OWN_REPLICATION, {})
