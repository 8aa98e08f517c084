"""`streamcpd notify`: forwards alarms or incidents to a webhook."""

import logging
import sys

import click

from streamcpd.cli.alarm_output import group_option, write_line
from streamcpd.cli.interrupts import run_until_signal
from streamcpd.cli.options import with_settings
from streamcpd.extras import require
from streamcpd.settings.load import Settings


@click.command(epilog="Example: WEBHOOK_URL=... WEBHOOK_FORMAT=slack streamcpd notify")
@group_option
@with_settings("connection")
def command(settings: Settings, groups: tuple[str, ...]) -> None:
    """Forward alarms to Slack, Alertmanager or any webhook.

    \b
    It is set by variables, since the address is a secret:
      WEBHOOK_URL, WEBHOOK_URL_FILE   Where to post. Without it, messages are only printed.
      WEBHOOK_FORMAT                  json (the default), slack or alertmanager.
      WEBHOOK_SEND                    incidents or alarms. Slack gets incidents by default.
      WEBHOOK_AUTHORIZATION(_FILE)    The Authorization header.
      WEBHOOK_GROUP                   The consumer group. Give each destination its own.
      WEBHOOK_START                   With latest, a new group skips the alarms already there.
      WEBHOOK_RESOLVE_AFTER           How long an alert fires in Alertmanager at most (24h).
      WEBHOOK_REJECTS_FILE            Takes the alarms that the webhook rejects.
      WEBHOOK_HEARTBEAT_FILE          Touched every 2 s while all is well.
    """
    require("httpx", extra="webhook", purpose="Notifying")
    from streamcpd.kafka.alarms.notify.service import notify
    from streamcpd.kafka.alarms.notify.settings import WebhookSettings
    from streamcpd.kafka.client.connection import quiet_client_logs

    quiet_client_logs()
    for handler in logging.getLogger().handlers:
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    webhook = WebhookSettings.of()
    run_until_signal(notify(settings.connection, webhook, groups, lambda text: write_line(text, sys.stdout)))
