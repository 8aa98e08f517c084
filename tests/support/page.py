"""Starting `streamcpd ui`, and reading its charts in a browser."""

import re

from playwright.async_api import expect

expect.set_options(timeout=60_000)


def start_page(processes, servers, *options):
    running = processes.start("ui", "--port", 0, "--bootstrap-servers", servers, *options)
    running.wait_for("The page is at")
    return running, re.search(r"http://\S+", running.output)[0]


async def drawn(page):
    """Plotly's traces, each with the stroke of its line."""
    await page.wait_for_selector(".scatterlayer .js-line", state="attached")
    return await page.evaluate("""() => {
        const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
        const names = ["readings", "ratio", "start", "alarm", "ink"];
        return document.querySelector(".js-plotly-plot").data.map(({ x, y, yaxis, line }) => (
            { x, y, panel: yaxis, stroke: names.find((name) => colour(name) === line?.color) }));
    }""")


def trace_of(traces, panel, stroke):
    [trace] = [each for each in traces if (each["panel"], each["stroke"]) == (panel, stroke)]
    return trace
