"""An operator's day through real Kafka: 500 sensors dip together and recover, and two stay down."""

import asyncio
import json

import numpy as np
from playwright.async_api import expect

import streamcpd
from tests.support.alarms import until
from tests.support.broker import create_topic, produce
from tests.support.page import drawn, start_page, trace_of
from tests.support.processes import run_cli
from tests.support.storm import BROKEN, OUTSIDER, SENSORS, dip, named_in, recovery, storm_readings
from tests.support.webhook import webhook_server

WIDE, NARROW = {"width": 1280, "height": 720}, {"width": 360, "height": 640}


async def test_a_storm_in_slack_on_the_page_and_in_the_status(kafka, name, processes, tab):
    page, rounds = tab.page, storm_readings()
    flags = ["--bootstrap-servers", kafka.bootstrap_servers, "--alarm-topic", f"{name}.alarms"]
    settings = {"topic": name, "group": name, "alarm_topic": f"{name}.alarms", "arl": 1e9}
    await create_topic(kafka, name, 4)

    def send(start, end):
        return produce(kafka, name, [message for each in rounds[start:end] for message in each])

    with webhook_server() as hook:
        slack = {"WEBHOOK_URL": hook.url, "WEBHOOK_FORMAT": "slack", "WEBHOOK_GROUP": f"{name}.slack"}
        processes.start("notify", *flags, env=slack)
        async with streamcpd.Worker(bootstrap_servers=kafka.bootstrap_servers, **settings):
            await send(0, 170)
            await until(lambda: hook.accepted, 120)
            await send(170, None)
            await until(lambda: any(OUTSIDER in each["text"] for each in hook.accepted))
            await until(lambda: any("498 are back" in each["text"] for each in hook.accepted))
    texts = [each["text"] for each in hook.accepted]
    assert len(texts) <= 5
    assert named_in([text for text in texts if "changed together" in text][-1]) == BROKEN
    assert [named_in(text) for text in texts if OUTSIDER in text] == [[OUTSIDER]]

    status = await asyncio.to_thread(run_cli, "status", *flags, "--group", name)
    rows = [json.loads(line) for line in status.stdout.splitlines()]
    assert len(rows) == len(SENSORS) + 1
    assert {row["series"] for row in rows[:3]} == {row["series"] for row in rows if row["open_alarm"]}
    assert {row["series"] for row in rows[:3]} == {*BROKEN, OUTSIDER}

    _, url = start_page(processes, kafka.bootstrap_servers, *flags[2:])
    for viewport in (NARROW, WIDE):
        await page.set_viewport_size(viewport)
        await page.goto(url)
        await expect(page.locator("#wrong a")).to_have_count(3)
        for series in BROKEN:
            await expect(page.locator("#wrong").get_by_text(series)).to_be_in_viewport(ratio=1)
        assert await page.evaluate("document.documentElement.scrollWidth") == viewport["width"]
    await page.locator("#incidents a", has_text="500 series").click()
    await expect(page.locator("#detail .part").first.locator("a")).to_have_count(2)

    await page.keyboard.press("Escape")
    await page.reload()
    await expect(page.locator("#alarms a").first).to_be_visible()
    await page.keyboard.press("ArrowDown")
    await page.keyboard.press("Enter")
    await expect(page.locator("#detail h2")).to_have_text(
        await page.locator("#alarms .name").first.inner_text()
    )

    await page.fill("#series", "pump-007")
    await page.locator("#matches a").click()
    await expect(page.locator("#detail h2")).to_have_text(SENSORS[7])
    await expect(page.locator("#detail .facts")).to_contain_text("Open alarmnone")
    sent = [each[7][1]["pressure"] for each in rounds]
    np.testing.assert_array_equal(trace_of(await drawn(page), "y", "readings")["y"], sent)
    await page.click("#to-series")
    await expect(page.locator("#statuses tbody tr")).to_have_count(200)
    await page.get_by_placeholder("Search all series").fill("fan")
    await expect(page.locator("#statuses tbody tr")).to_contain_text(["open alarm"])


async def test_groups_muted_alarms_and_old_faults_on_the_overview(kafka, name, processes, tab):
    page, hostile = tab.page, "<img src=x onerror=alert(1)>"
    old, ours, over = dip("old", -3 * 86_400), dip("both", severity=2), dip("over", 500)
    muted = dip(hostile, 200, severity=9) | {"muted": {"reason": hostile}}
    alarms = [old, ours, ours | {"group": "trial"}, muted, over, recovery(over, 600)]
    await produce(kafka, name, [(None, alarm) for alarm in alarms])
    _, url = start_page(processes, kafka.bootstrap_servers, "--alarm-topic", name)
    await page.goto(url)
    wrong = page.locator("#wrong .name")
    await expect(wrong).to_have_text(["both · streamcpd", "both · trial", f"{hostile} · streamcpd"])
    await expect(page.locator("#wrong [data-kind=muted]")).to_have_attribute("title", hostile)
    await page.get_by_text("1 more series changed earlier").click()
    await expect(wrong.first).to_contain_text("old")
    await page.select_option("#group", "trial")
    await expect(wrong).to_have_text(["both"])
    await expect(page.locator("#alarms .name")).to_have_text(["both"])
    await page.locator("#wrong a").click()
    await expect(page.locator("#detail pre")).to_contain_text('"group": "trial"')
    await page.click("#to-series")
    await expect(page.locator("#detail .trouble")).to_contain_text(
        "There is no topic 'streamcpd.state.trial'"
    )
    assert await page.locator("main img").count() == 0
