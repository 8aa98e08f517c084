"""Forwards alarms to a webhook: plain JSON, Slack or Alertmanager. Copy it and make it yours.

`streamcpd notify` is the finished form, with incidents. This one posts every alarm by itself.

    WEBHOOK_URL=... WEBHOOK_FORMAT=slack python consumers/alarm_webhook.py

Kafka's settings come from STREAMCPD_* variables; docs/consuming.md lists the WEBHOOK_* ones.

- An alarm's offset is committed only after the webhook took it, or it was written to the rejects file.
  So none is lost, and after a crash the last one can arrive twice, with the same id.
- Muted alarms are passed over.
- With no URL the alarms are printed and nothing is committed.
- The URL is a secret. No message holds it, nor an exception or a response that might repeat it.
"""

import asyncio
import contextlib
import html
import json
import logging
import os
import random
import re
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

import httpx

from streamcpd import AlarmMessage, SettingsError, StreamcpdError, describe_alarm, read_alarms

REQUEST_SECONDS = 15.0
FIRST_PAUSE_SECONDS = 0.5
LONGEST_PAUSE_SECONDS = 60.0
LONGEST_RETRY_AFTER_SECONDS = 3600
HEARTBEAT_SECONDS = 2.0

WORTH_RETRYING = {408, 425, 429, *range(500, 600)}
ABOUT_THIS_ALARM = {400, 409, 413, 422}  # any other refusal would meet every alarm

log = logging.getLogger("alarm_webhook")


def summary(alarm: AlarmMessage) -> str:
    series, kind = (json.dumps(text[:200], ensure_ascii=False) for text in (alarm["series"], alarm["kind"]))
    since = f", since {alarm['change_time'][:19]}Z" if alarm["change_time"] else ""
    return f"{kind[1:-1]} alarm on {series}: {describe_alarm(alarm)}{since}"


def for_slack(alarm: AlarmMessage) -> object:
    # Unescaped, a sensor named <!channel> would ring everyone. Slack wants exactly &, < and > escaped.
    text = html.escape(summary(alarm), quote=False)
    return {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}


def for_alertmanager(alarm: AlarmMessage) -> object:
    # Alertmanager merges alerts with equal labels, so the id is one. startsAt is left to it, as it
    # refuses an alert that a fast sensor clock puts after its end.
    labels = {"series": alarm["series"], "kind": alarm["kind"], "topic": alarm["source"]["topic"] or ""}
    times = {"time": alarm["time"] or "", "change_time": alarm["change_time"] or ""}
    return [
        {
            "labels": {"alertname": "SensorChange", "alarm_id": alarm["id"], **labels},
            "annotations": {"summary": summary(alarm), **times},
        }
    ]


PAYLOADS: dict[str, Callable[[AlarmMessage], object]] = {
    "json": dict,
    "slack": for_slack,
    "alertmanager": for_alertmanager,
}


class Webhook:
    def __init__(self, client: httpx.AsyncClient, url: str) -> None:
        self.is_failing = False
        self._client, self._url = client, url
        self._payload = PAYLOADS[one_of("WEBHOOK_FORMAT", *PAYLOADS)]
        self._rejects_file = os.environ.get("WEBHOOK_REJECTS_FILE")

    async def deliver(self, alarm: AlarmMessage) -> None:
        """Return once the alarm is safe, however long that takes."""
        pause, alarm_id = FIRST_PAUSE_SECONDS, quote(alarm["id"][:200])
        while True:
            status, answer, asked_pause = await self._post(alarm, alarm_id)
            self.is_failing = status is None or status in WORTH_RETRYING
            if not self.is_failing:
                break
            seconds = max(asked_pause, pause * random.uniform(0.8, 1))
            log.warning("Alarm %s is not delivered yet (%s). Retrying in %.1f s.", alarm_id, answer, seconds)
            await asyncio.sleep(seconds)
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
        if status in range(200, 300):
            log.info("Delivered alarm %s.", alarm_id)
        elif status in ABOUT_THIS_ALARM and self._rejects_file:
            append_durably(self._rejects_file, json.dumps(alarm))
            log.error(
                "The webhook rejected alarm %s (%s). It is in %s.", alarm_id, answer, self._rejects_file
            )
        else:
            advice = "Check WEBHOOK_URL and WEBHOOK_AUTHORIZATION."
            if status in ABOUT_THIS_ALARM:
                advice = "Check WEBHOOK_FORMAT, or set WEBHOOK_REJECTS_FILE to put such alarms aside."
            raise StreamcpdError(
                f"The webhook rejected alarm {alarm_id} ({answer}). The next run begins with it. {advice}"
            )

    async def _post(self, alarm: AlarmMessage, alarm_id: str) -> tuple[int | None, str, int]:
        """The status if there was a response, words for the log, and the pause that the server asks for."""
        headers = {"Idempotency-Key": alarm_id}
        try:
            async with asyncio.timeout(REQUEST_SECONDS):
                response = await self._client.post(self._url, json=self._payload(alarm), headers=headers)
        except (httpx.RequestError, TimeoutError) as error:
            is_untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
            return None, "its TLS certificate is not trusted" if is_untrusted else type(error).__name__, 0
        answer = f"HTTP {response.status_code}"
        if re.fullmatch(r"[a-z_]{1,40}", response.text) and response.text not in self._url:
            answer += f", {response.text}"  # Slack names the cause in one word
        asked = re.fullmatch(r"[0-9]{1,9}", response.headers.get("Retry-After", ""))
        return response.status_code, answer, min(int(asked[0]), LONGEST_RETRY_AFTER_SECONDS) if asked else 0


def append_durably(path: str, line: str) -> None:
    with open(path, "a") as file:
        print(line, file=file, flush=True)
        os.fsync(file.fileno())


def one_of(variable: str, *choices: str) -> str:
    """The first choice is the default."""
    value = os.environ.get(variable) or choices[0]
    if value not in choices:
        raise SettingsError(f"{variable} must be one of {', '.join(choices)}, not {value!r}.")
    return value


def secret(variable: str) -> str:
    path = os.environ.get(f"{variable}_FILE")
    value = (Path(path).read_text("utf-8-sig", "replace") if path else os.environ.get(variable, "")).strip()
    if (path and not value) or not (value.isascii() and value.isprintable()):
        raise SettingsError(f"{variable}{'_FILE' * bool(path)} must hold one line of ASCII text.")
    return value


def checked_url() -> str:
    url = secret("WEBHOOK_URL")
    with contextlib.suppress(httpx.InvalidURL, ValueError):
        parts = httpx.URL(url)
        has_host = re.fullmatch(r"[\w.:-]+", parts.host) and (parts.port or 0) < 65536
        if not url or (parts.scheme in ("http", "https") and has_host):
            return url
    raise SettingsError("WEBHOOK_URL must be an http:// or https:// address.")


async def beat(path: Path, webhook: Webhook) -> None:
    while True:
        if not webhook.is_failing:
            await asyncio.to_thread(path.touch)
        await asyncio.sleep(HEARTBEAT_SECONDS)


async def forward() -> None:
    url, authorization = checked_url(), secret("WEBHOOK_AUTHORIZATION")
    alarms = read_alarms(
        group=(os.environ.get("WEBHOOK_GROUP") or "streamcpd-webhook") if url else None,
        start="latest" if one_of("WEBHOOK_START", "earliest", "latest") == "latest" else "earliest",
    )
    headers = {"Authorization": authorization} if authorization else {}
    async with httpx.AsyncClient(headers=headers, timeout=None) as client, contextlib.aclosing(alarms):
        webhook = Webhook(client, url)
        log.info("Forwarding alarms." if url else "WEBHOOK_URL is not set, so alarms are only printed.")
        async with asyncio.TaskGroup() as tasks:
            if heartbeat := os.environ.get("WEBHOOK_HEARTBEAT_FILE"):
                tasks.create_task(beat(Path(heartbeat), webhook))
            async for alarm in alarms:
                if alarm.get("muted"):
                    continue
                if url:
                    await webhook.deliver(alarm)
                else:
                    print(summary(alarm), flush=True)


def main() -> None:
    logging.basicConfig(format="%(asctime)s %(message)s")
    log.setLevel(logging.INFO)  # not the root logger: at INFO, httpx logs the URL
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # read_alarms reports outages itself
    # asyncio.run turns SIGINT into a cancellation, which lets the reader leave its group.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        asyncio.run(forward())
    except* KeyboardInterrupt:
        log.info("Stopped.")
    except* (StreamcpdError, OSError) as failures:
        log.error("Error: %s", failures.exceptions[0])
        sys.exit(1)


if __name__ == "__main__":
    main()
