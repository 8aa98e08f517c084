"""Delivers posts to a webhook, however long that takes.

The URL is a secret. No message holds it, nor an exception or a response that might repeat it.
"""

import asyncio
import logging
import os
import random
import re
from typing import NamedTuple
from urllib.parse import quote

import httpx
import orjson

from streamcpd.errors import StreamcpdError
from streamcpd.kafka.alarms.notify.settings import WebhookSettings
from streamcpd.kafka.alarms.relay import Post

REQUEST_SECONDS = 15.0
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.5, 60.0
LONGEST_RETRY_AFTER_SECONDS = 3600

WORTH_RETRYING = {408, 425, 429, *range(500, 600)}
ABOUT_THIS_POST = {400, 409, 413, 422}  # any other refusal would meet every post

log = logging.getLogger("streamcpd")


class _Answer(NamedTuple):
    status: int | None  # None if no response came
    words: str  # for the log
    asked_pause: int = 0


class Webhook:
    def __init__(self, client: httpx.AsyncClient, settings: WebhookSettings) -> None:
        self.is_failing = False
        self._client, self._settings = client, settings

    async def deliver(self, post: Post) -> None:
        """Return once the webhook has the post, or the rejects file has its alarms."""
        key, pause = quote(post.key[:200]), FIRST_PAUSE_SECONDS
        subject, rejects_file = f"{post.subject} {key}", self._settings.rejects_file
        while (answer := await self._send(post, key)).status is None or answer.status in WORTH_RETRYING:
            self.is_failing, seconds = True, max(answer.asked_pause, pause * random.uniform(0.8, 1))
            log.warning("Not delivered yet: %s (%s). Retrying in %.1f s.", subject, answer.words, seconds)
            await asyncio.sleep(seconds)
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
        self.is_failing = False
        rejection = f"The webhook rejected {subject} ({answer.words})."
        if answer.status in range(200, 300):
            log.log(logging.INFO if post.receipts else logging.DEBUG, "Delivered %s.", subject)
        elif answer.status not in ABOUT_THIS_POST:
            raise StreamcpdError(
                f"{rejection} The next run begins with it. Check WEBHOOK_URL and WEBHOOK_AUTHORIZATION."
            )
        elif rejects_file:
            _put_aside(post, rejects_file)
            log.error("%s Its alarms are in %s.", rejection, rejects_file)
        else:
            raise StreamcpdError(
                f"{rejection} The next run begins with it. "
                "Check WEBHOOK_FORMAT, or set WEBHOOK_REJECTS_FILE to put such alarms aside."
            )

    async def _send(self, post: Post, key: str) -> _Answer:
        url, headers = self._settings.url, {"Idempotency-Key": key}
        if self._settings.authorization:
            headers["Authorization"] = self._settings.authorization
        try:
            async with asyncio.timeout(REQUEST_SECONDS):
                response = await self._client.post(url, json=post.body, headers=headers)
        except (httpx.RequestError, TimeoutError) as error:
            is_untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
            return _Answer(
                None, "its TLS certificate is not trusted" if is_untrusted else type(error).__name__
            )
        words, secrets = f"HTTP {response.status_code}", url + self._settings.authorization
        if re.fullmatch(r"[a-z_]{1,40}", response.text) and response.text not in secrets:
            words += f", {response.text}"  # Slack names the cause in one word
        asked = re.fullmatch(r"[0-9]{1,9}", response.headers.get("Retry-After", ""))
        return _Answer(
            response.status_code, words, min(int(asked[0]) if asked else 0, LONGEST_RETRY_AFTER_SECONDS)
        )


def _put_aside(post: Post, path: str) -> None:
    try:
        with open(path, "ab") as file:
            for receipt in dict.fromkeys(post.receipts):
                file.write(orjson.dumps(orjson.loads(receipt.value), option=orjson.OPT_APPEND_NEWLINE))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise StreamcpdError(f"Cannot write the rejects file {path}: {error.strerror}.") from None
