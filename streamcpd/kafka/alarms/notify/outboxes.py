"""Turns alarms into posts: each alarm by itself, or incidents. No I/O."""

import hashlib
import html
from collections.abc import Iterator

from streamcpd.kafka.alarms.incidents.fault import mute_reason
from streamcpd.kafka.alarms.incidents.pacing import News, Pacer
from streamcpd.kafka.alarms.incidents.tracker import Tracker
from streamcpd.kafka.alarms.incidents.words import alarm_text, incident_text
from streamcpd.kafka.alarms.message import AlarmMessage
from streamcpd.kafka.alarms.relay import Post, Receipt

MOST_SEPARATE = 5  # incidents that are due at once; more are packed into few Slack messages
SLACK_CHARACTERS = 3500  # Slack may split a text of over 4,000


def is_news(alarm: AlarmMessage) -> bool:
    """People know of what they have muted or reset themselves."""
    return mute_reason(alarm) is None and alarm["kind"] != "reset"


def slack_body(text: str) -> object:
    # Unescaped, a sensor named <!channel> would ring everyone. Slack wants exactly &, < and > escaped.
    escaped = html.escape(text, quote=False)
    return {"text": escaped, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}


class EachAlarm:
    needs_history = False

    def __init__(self, for_slack: bool) -> None:
        self._for_slack = for_slack
        self._posts: list[Post] = []

    def add(self, alarm: AlarmMessage, receipt: Receipt, is_done: bool, now: float) -> int:
        if is_done or not is_news(alarm):
            return 0
        text = alarm_text(alarm)
        body = slack_body(text) if self._for_slack else alarm
        self._posts.append(Post("alarm", alarm["id"], text, body, [receipt]))
        return 1

    def take(self, now: float, is_behind: bool) -> list[Post]:
        posts, self._posts = self._posts, []
        return posts


class Incidents:
    needs_history = True

    def __init__(self, for_slack: bool, *, with_muted: bool = False) -> None:
        self._for_slack, self._with_muted = for_slack, with_muted
        self._tracker, self._pacer = Tracker(), Pacer[Receipt]()

    def add(self, alarm: AlarmMessage, receipt: Receipt, is_done: bool, now: float) -> int:
        effect = self._tracker.add(alarm)
        if not (self._with_muted or is_news(alarm)):
            return 0
        incidents = [each for each in effect.incidents if self._with_muted or each.muted is None]
        for incident in incidents:
            if is_done:
                self._pacer.recall(incident, effect.alarm, now)
            else:
                self._pacer.add(incident, effect.alarm, receipt, now)
        return 0 if is_done else len(incidents)

    def take(self, now: float, is_behind: bool) -> list[Post]:
        posts = [self._post(news) for news in self._pacer.take(now, is_behind=is_behind)]
        return list(_packed(posts)) if self._for_slack and len(posts) > MOST_SEPARATE else posts

    def _post(self, news: News[Receipt]) -> Post:
        incident = news.incident
        text = incident_text(incident, news.is_first)
        body = slack_body(text) if self._for_slack else incident.to_dict()
        return Post("incident", f"{incident.id}-{incident.alarms}", text, body, news.receipts)


def _packed(posts: list[Post]) -> Iterator[Post]:
    start = length = 0
    for end, post in enumerate(posts, 1):
        length += len(post.text) + 2
        if end == len(posts) or length + len(posts[end].text) > SLACK_CHARACTERS:
            pack = posts[start:end]
            text, receipts = (
                "\n\n".join(each.text for each in pack),
                [r for each in pack for r in each.receipts],
            )
            yield Post("incidents", joint_key([each.key for each in pack]), text, slack_body(text), receipts)
            start, length = end, 0


def joint_key(keys: list[str]) -> str:
    return hashlib.blake2b(" ".join(keys).encode(), digest_size=16).hexdigest()
