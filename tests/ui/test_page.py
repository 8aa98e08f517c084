"""`streamcpd ui` as a process, in Chromium."""

import asyncio
from datetime import UTC, datetime

import numpy as np
import orjson
import psutil
from playwright.async_api import expect

import streamcpd
from tests.support.alarms import alarm_message
from tests.support.broker import admin_of, consume, create_topic, dead_address, produce
from tests.support.page import drawn, start_page, trace_of

SCRIPT = "<script>alert(1)</script>"
IMAGE = "<img src=x onerror=alert(2)>"
START = 1_700_000_000


def messages(series, columns):
    rows = np.column_stack(list(columns.values())).tolist()
    return [(series, dict(zip(columns, row, strict=True), time=START + n)) for n, row in enumerate(rows)]


def index_at(time):
    return datetime.fromisoformat(time).replace(tzinfo=UTC).timestamp() - START


async def test_from_an_empty_topic_to_the_readings_around_an_alarm(kafka, name, processes, tab):
    page, rows, noise = tab.page, tab.page.locator("#alarms a"), np.random.default_rng(0).normal
    hostile = noise(20, 0.1, 400) + 2 * (np.arange(400) >= 300)
    pump = {"flow": 9 + np.sin(np.arange(900)), "pressure": noise(4, 0.1, 900) + 2 * (np.arange(900) // 300)}
    await create_topic(kafka, name)
    ui, url = start_page(processes, kafka.bootstrap_servers, "--alarm-topic", f"{name}-alarms")
    await page.goto(url)
    await expect(page.locator("#empty")).to_contain_text("No alarm topic yet")

    settings = {"topic": name, "group": name, "alarm_topic": f"{name}-alarms"}
    async with streamcpd.Worker(bootstrap_servers=kafka.bootstrap_servers, **settings):
        await expect(page.locator("#empty")).to_contain_text("No alarms yet")
        await expect(page.locator("#state")).to_have_text("Live")
        both = messages(SCRIPT, {IMAGE: hostile}) + messages("Pump-1", pump)
        await produce(kafka, name, sorted(both, key=lambda message: message[1]["time"]))
        [alarm], pump_alarms = streamcpd.detect(hostile), streamcpd.detect(pump)
        await expect(rows).to_have_count(1 + len(pump_alarms))

    await expect(page.locator("#noisiest .name")).to_have_text(["Pump-1", SCRIPT])
    await expect(page.locator("#noisiest .count")).to_have_text([str(len(pump_alarms)), "1"])
    await page.fill("#series", "pump")
    await expect(rows.locator(".name")).to_have_text(["Pump-1"] * len(pump_alarms))
    await rows.first.click()
    await expect(page.locator(".chart-name")).to_contain_text(["pressure", "threshold", "flow"])
    await page.select_option("#kind", "silence")
    await expect(page.locator("#empty")).to_contain_text("No alarm matches")
    await page.select_option("#kind", alarm.kind)
    await page.locator("#noisiest button", has_text=SCRIPT).click()
    await expect(rows.locator(".name")).to_have_text([SCRIPT])

    await rows.click()
    await expect(page.locator("#detail h2")).to_have_text(SCRIPT)
    traces = await drawn(page)
    readings, ratio = trace_of(traces, "y", "readings"), trace_of(traces, "y2", "ratio")
    indices = [int(index_at(time)) for time in readings["x"]]
    assert indices == list(range(indices[0], alarm.index + 51))
    assert indices[0] <= alarm.change_index - 100
    assert readings["y"] == hostile[indices].tolist()
    assert index_at(trace_of(traces, "y", "start")["x"][0]) == alarm.change_index
    assert index_at(trace_of(traces, "y", "alarm")["x"][0]) == alarm.index
    assert index_at(ratio["x"][-1]) == alarm.index
    np.testing.assert_allclose(ratio["y"], alarm.trace)
    assert trace_of(traces, "y2", "ink")["y"][:2] == [1, 1]

    await expect(page.locator(".chart-name").first).to_have_text(IMAGE)
    await page.locator(".subplot.xy2 .point").last.hover(force=True)
    await expect(page.locator(".hovertext")).to_contain_text(IMAGE)
    assert await page.locator("main script, main img").count() == 0

    await page.set_viewport_size({"width": 360, "height": 700})
    await page.reload()  # the address holds the chosen alarm
    assert await drawn(page) == traces
    assert await page.evaluate("document.documentElement.scrollWidth") == 360
    await page.get_by_text("All alarms").click()
    await expect(rows.first).to_be_visible()
    assert await page.evaluate("document.documentElement.scrollWidth") == 360

    assert all(request.startswith(url) for request in tab.requests)
    sockets = psutil.Process(ui.pid).net_connections()
    assert [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN] == ["127.0.0.1"]
    assert ui.stop() == 0
    assert "Traceback" not in ui.output
    await expect(page.locator("#banner")).to_contain_text("server does not answer")


async def test_pausing_paging_and_a_lost_source_leave_kafka_untouched(kafka, name, processes, tab):
    page, rows = tab.page, tab.page.locator("#alarms a")

    async def publish(indices):
        source = {"source": {"topic": f"{name}-gone", "partition": 0, "offset": 5}, "trace": [0.1, 0.5, 1.5]}
        await produce(kafka, name, [(None, alarm_message(f"s-{n}", n) | source) for n in indices])

    async def groups_and_topics():
        async with admin_of(kafka) as admin:
            return {each[0] for each in await admin.list_consumer_groups()} | set(await admin.list_topics())

    await create_topic(kafka, name)
    await produce(kafka, name, [(None, b"no alarm")])
    await publish(range(10, 130))
    before = await groups_and_topics()
    _, url = start_page(processes, kafka.bootstrap_servers, "--alarm-topic", name)
    await page.goto(url)
    await expect(rows).to_have_count(100)
    await expect(page.locator("#skipped")).to_contain_text("Skipped 1 message")
    await page.click("#more")
    await expect(rows).to_have_count(120)

    await page.click("#pause")
    await expect(page.locator("#state")).to_have_text("Paused")
    await publish([500])
    for _ in range(2):  # the second answer shows that the page has dealt with the first
        while (await (await page.wait_for_event("response", is_poll)).json())["held"] < 121:
            pass
    assert await rows.count() == 120
    await page.click("#pause")
    await expect(rows.first.locator(".name")).to_have_text("s-500")

    await rows.first.click()
    await expect(page.locator(".trouble")).to_contain_text("no longer in Kafka")
    assert trace_of(await drawn(page), "y", "ratio")["y"] == [0.1, 0.5, 1.5]
    assert await groups_and_topics() <= before
    assert [orjson.loads(record.value)["index"] for record in (await consume(kafka, name))[-2:]] == [129, 500]


def is_poll(response):
    return "api/alarms" in response.url


async def test_loading_and_then_a_broker_that_is_down(processes, tab):
    page, answering = tab.page, asyncio.Event()

    async def hold(route):
        await answering.wait()
        await route.continue_()

    with dead_address() as address:
        ui, url = start_page(processes, address)
        await page.route("**/api/alarms?*", hold)
        await page.goto(f"{url}#alarm=unknown")
        await expect(page.locator("#empty")).to_have_text("Loading alarms")
        answering.set()
        await expect(page.locator("#banner")).to_contain_text(f"Cannot reach Kafka at {address}")
        await expect(page.locator("#empty")).to_contain_text("does not mean that all is well")
        await expect(page.locator("#detail")).to_contain_text("Alarm not found")
        assert (await page.request.get(f"{url}healthz")).ok
        assert ui.stop() == 0


async def test_a_saved_plot_needs_no_network_and_shows_names_as_text(tmp_path, tab):
    name, path = f"</script>{SCRIPT}<!--{IMAGE}", tmp_path / "plot.html"
    values = np.random.default_rng(0).normal(0, 1, 300) + 20 * (np.arange(300) >= 200)
    streamcpd.plot({name: values}, path)
    await tab.page.goto(path.as_uri())
    traces = await drawn(tab.page)
    assert trace_of(traces, "y", "readings")["y"] == values.tolist()
    assert trace_of(traces, "y", "alarm")["x"][0] == streamcpd.detect(values)[0].index
    await expect(tab.page.locator(".chart-name").first).to_have_text(name)
    assert tab.requests == [path.as_uri()]
