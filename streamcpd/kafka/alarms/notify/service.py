"""Runs `streamcpd notify`: a relay from the alarm topic to the webhook, and a heartbeat beside it."""

import asyncio
import logging
from collections.abc import Callable, Collection
from pathlib import Path

import httpx

from streamcpd.errors import StreamcpdError
from streamcpd.kafka.alarms.incidents.fault import group_of
from streamcpd.kafka.alarms.message import AlarmMessage
from streamcpd.kafka.alarms.notify.alertmanager import Alerts
from streamcpd.kafka.alarms.notify.outboxes import EachAlarm, Incidents
from streamcpd.kafka.alarms.notify.settings import WebhookSettings
from streamcpd.kafka.alarms.notify.webhook import Webhook
from streamcpd.kafka.alarms.relay import Outbox, Post, Relay
from streamcpd.settings.connection import ConnectionSettings

HEARTBEAT_SECONDS = 2.0

log = logging.getLogger("streamcpd")


async def notify(
    connection: ConnectionSettings,
    settings: WebhookSettings,
    worker_groups: Collection[str],
    show: Callable[[str], None],
) -> None:
    """Until cancelled. Without a URL, each post's text goes to `show` and nothing is committed."""

    def new_outbox() -> Outbox:
        if settings.format == "alertmanager":
            return Alerts(settings.resolve_after)
        return (Incidents if settings.sends_incidents else EachAlarm)(settings.format == "slack")

    def is_wanted(alarm: AlarmMessage) -> bool:
        # An old worker names no group, and its alarms must not be lost in the middle of an upgrade.
        return not worker_groups or group_of(alarm) in ("", *worker_groups)

    async def print_post(post: Post) -> None:
        if post.receipts:
            show(post.text)

    group = settings.group if settings.url else None
    relay = Relay(connection, group, settings.only_new, True, new_outbox, is_wanted)
    unit = "incidents" if settings.sends_incidents else "alarms"
    log.info(
        f"Forwarding {unit}." if settings.url else f"WEBHOOK_URL is not set, so {unit} are only printed."
    )
    async with httpx.AsyncClient(timeout=None) as client:
        webhook = Webhook(client, settings)
        try:
            async with asyncio.TaskGroup() as tasks:
                if settings.heartbeat_file:
                    tasks.create_task(_beat(Path(settings.heartbeat_file), webhook, relay))
                await relay.run(webhook.deliver if settings.url else print_post)
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None


async def _beat(path: Path, webhook: Webhook, relay: Relay) -> None:
    while True:
        if not webhook.is_failing and relay.state not in ("connecting", "down"):
            try:
                await asyncio.to_thread(path.touch)
            except OSError as error:
                raise StreamcpdError(f"Cannot touch the heartbeat file {path}: {error.strerror}.") from None
        await asyncio.sleep(HEARTBEAT_SECONDS)
