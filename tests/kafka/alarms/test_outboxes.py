"""What is sent when, on a simulated clock."""

import itertools
import random

import pytest

from streamcpd import SettingsError
from streamcpd.kafka.alarms.bookmark import Bookmark
from streamcpd.kafka.alarms.incidents.fault import rfc3339, seconds_of
from streamcpd.kafka.alarms.notify.alertmanager import Alerts
from streamcpd.kafka.alarms.notify.outboxes import EachAlarm, Incidents
from streamcpd.kafka.alarms.notify.settings import WebhookSettings
from streamcpd.kafka.alarms.relay import Receipt
from tests.support.storm import BROKEN, SENSORS, START, dip, named_in, recovery, storm_alarms

MUTED = {"muted": {"reason": "maintenance"}}


def receipt(offset=0, published=START, began=0):
    return Receipt(Bookmark(began), offset, published, b"")


def played(outbox, alarms, speed=1, done=()):
    """Each post with the seconds since START. Every receipt must come back as often as was promised."""
    for alarm in done:
        assert outbox.add(alarm, receipt(), True, 0) == 0
    arrivals = sorted(((seconds_of(each["time"]) - START) / speed, n) for n, each in enumerate(alarms))
    posts, promised = [], []
    for (now, n), (following, _) in itertools.pairwise([*arrivals, (1e9, 0)]):
        promised += [n] * outbox.add(alarms[n], receipt(n), False, now)
        for tick in (now + 0.25 * (1.1**step - 1) for step in range(105)):
            posts += [(tick, post) for post in outbox.take(tick, False)] if tick < following else []
    assert sorted(each.offset for _, post in posts for each in post.receipts) == sorted(promised)
    return posts


def test_a_lone_alarm_and_its_return_are_each_told_at_once():
    fault = dip("pump-1")
    (first_at, first), (second_at, second) = played(Incidents(True), [fault, recovery(fault, 600)])
    assert (first_at < 4, second_at < 604) == (True, True)
    assert first.text == 'level alarm on "pump-1": pressure 4 -> 3, since 2026-03-02T09:00:00Z (severity 5)'
    assert second.text.startswith('"pump-1" is back to normal.')


@pytest.mark.parametrize("speed", [1, 50, 5000])
@pytest.mark.parametrize("interval", [1, 10, 60, 600])
def test_a_storm_is_a_few_messages_and_the_last_names_the_broken(interval, speed):
    chance = random.Random(interval)

    def moment(at):
        return {"at": interval * (at + chance.random()), "interval": interval, "delay": chance.randint(2, 5)}

    dips = [dip(name, **moment(0)) for name in SENSORS]
    recoveries = [recovery(each, **moment(60)) for each in dips if each["series"] not in BROKEN]
    posts = played(Incidents(True), dips + recoveries, speed)
    assert len(posts) <= 5
    assert named_in(posts[-1][1].text) == BROKEN
    assert posts[0][0] < 3 * interval / speed + 2.5


def test_an_unrelated_alarm_in_the_middle_of_a_storm_is_told_at_once():
    dips, recoveries = storm_alarms()
    posts = played(Incidents(True), [*dips, dip("fan", 90), *recoveries])
    [(when, post)] = [each for each in posts if "fan" in each[1].text]
    assert when < 95
    assert post.text.startswith('level alarm on "fan"')


def test_a_storm_that_leaves_too_many_to_name_is_still_told():
    dips, recoveries = storm_alarms()
    last = played(Incidents(True), dips + recoveries[:400])[-1][1]
    assert "400 are back to normal.\n100 are still wrong. The most severe:" in last.text


def test_after_a_restart_only_the_news_is_told_and_it_has_the_whole_picture():
    dips, recoveries = storm_alarms()
    [(_, post)] = played(Incidents(False), recoveries[300:], done=dips + recoveries[:300])
    assert (post.body["size"], sorted(each["series"] for each in post.body["still_wrong"])) == (500, BROKEN)
    assert post.text.startswith("Update")


def test_a_backlog_is_read_first_and_packed_with_nothing_left_out():
    outbox = Incidents(True)
    for n, name in enumerate(SENSORS[:100]):
        outbox.add(dip(name, 1000 * n), receipt(n), False, 0)
    assert outbox.take(100, True) == []
    posts = outbox.take(100, False)
    assert len(posts) <= 4
    assert all(len(post.text) < 4000 for post in posts)
    assert named_in("".join(post.body["text"] for post in posts)) == SENSORS[:100]


@pytest.mark.parametrize("outbox", [lambda: Incidents(True), lambda: EachAlarm(True), lambda: Alerts(60)])
def test_muted_alarms_and_resets_notify_no_one(outbox):
    fault = dip("a") | MUTED
    reset = dip("b", 50) | {"kind": "reset", "channels": []}
    assert played(outbox(), [fault, recovery(fault, 60) | MUTED, reset]) == []


@pytest.mark.parametrize("outbox", [Incidents, EachAlarm])
def test_slack_gets_names_as_text(outbox):
    names = [f"<!channel> & <http://example.org|click>\n{n}" for n in range(2)]
    body = played(outbox(True), [dip(name) for name in names])[0][1].body
    assert not set(body["text"]) & set("<>")
    assert "&lt;!channel&gt; &amp; " in body["text"]
    assert body["mrkdwn"] is False


def test_alerts_are_sent_again_until_the_return_or_their_time():
    clock, (back, broken) = [START], (dip("back"), dip("broken"))
    outbox = Alerts(3600, lambda: clock[0])

    def sent(seconds, *alarms):
        clock[0] = START + seconds
        for alarm in alarms:
            outbox.add(alarm, receipt(), False, seconds)
        bodies = (post.body for post in outbox.take(seconds, False))
        return [
            (alert["labels"]["series"], seconds_of(alert["endsAt"]) - START) for b in bodies for alert in b
        ]

    assert sent(0, back, broken) == [("back", 3600), ("broken", 3600)]
    assert sent(30) == []
    assert sent(100, recovery(back, 90) | MUTED) == [("back", 99), ("broken", 3600)]
    assert sent(3700) == []


def test_a_restart_does_not_prolong_an_alert_and_a_late_one_still_fires():
    outbox = Alerts(3600, lambda: START + 5000)
    outbox.add(dip("expired"), receipt(0, START), True, 0)
    outbox.add(dip("skipped by WEBHOOK_START"), receipt(0, START + 4000, began=1), True, 0)
    outbox.add(dip("recent"), receipt(1, START + 4000), True, 0)
    outbox.add(dip("undelivered"), receipt(2, START), False, 0)
    [post] = outbox.take(0, False)
    assert {alert["labels"]["series"]: alert["endsAt"] for alert in post.body} == {
        "undelivered": rfc3339(START + 8600),
        "recent": rfc3339(START + 7600),
    }


@pytest.mark.parametrize("seed", range(20))
def test_a_bookmark_loses_nothing_and_repeats_nothing_across_restarts(seed):
    chance, offsets = random.Random(seed), range(0, 120, 2)
    place, done = (0, ""), set()
    for _restart in range(8):
        bookmark, held = Bookmark(*place), []
        assert {offset for offset in offsets if bookmark.was_done(offset)} == done
        for offset in offsets[: chance.randrange(len(offsets))]:
            held += [offset] * (offset not in done)
            bookmark.read(offset, offset not in done)
            if held and chance.random() < 0.5:
                bookmark.release(released := held.pop(chance.randrange(len(held))))
                done.add(released)
                place = bookmark.place()


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("WEBHOOK_URL", "hooks/s3cret"),
        ("WEBHOOK_URL", "ftp://127.0.0.1/s3cret"),
        ("WEBHOOK_URL_FILE", "http://127.0.0.1/s3cret"),
        ("WEBHOOK_AUTHORIZATION", "s3cret\nHost: x"),
        ("WEBHOOK_FORMAT", "teams"),
        ("WEBHOOK_SEND", "all"),
        ("WEBHOOK_RESOLVE_AFTER", "24"),
    ],
)
def test_a_bad_variable_is_named_and_no_secret_is_shown(variable, value):
    with pytest.raises(SettingsError, match=variable) as failure:
        WebhookSettings.of({variable: value})
    assert "s3cret" not in str(failure.value)
