// Draws a Chart (see chart.py) with Plotly, on the page and in a saved plot.
//
// Plotly reads tags in any text, so users' names are set as text nodes laid over the plot, and the one
// text that Plotly does get is escaped. Times are passed as text, as Plotly shifts numbers to local time.

const NAME = 30; // heights in pixels
const RATIO_PANEL = 92;
const QUIET_PANEL = 76;
const AXIS = 54;
const RATIO_RANGE = [-0.08, 1.6];
const FEW_READINGS = 400;
const MANY_MARKS = 60;

const darkness = matchMedia("(prefers-color-scheme: dark)");

/** An element. Children that are strings become text nodes. */
export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

/**
 * Fill `figure` with the chart. Returns a function that takes it down again.
 * The lines from number `leading` on go below S_t and the axis, which then show without scrolling.
 */
export function drawChart(figure, chart, leading = chart.lines.length) {
  const panels = layOut(chart, leading);
  const height = panels.at(-1).bottom + (panels.at(-1).hasAxis ? AXIS : 12);
  const plot = make("div");
  plot.setAttribute("role", "img");
  plot.setAttribute("aria-label", `Chart of ${chart.summary}`);
  const holder = make("div", "chart-panels", plot, ...panels.map(nameOf));
  holder.style.height = `${height}px`;
  const thinned = chart.is_thinned ? " Away from alarms, only the lowest and highest readings are drawn." : "";
  const hint = make("p", "chart-hint", `Drag to zoom in. Double-click to zoom out.${thinned}`);
  figure.replaceChildren(legendOf(chart), holder, hint);

  const draw = () => {
    if (!holder.clientWidth) return;
    const styles = getComputedStyle(figure);
    const colour = (name) => styles.getPropertyValue(`--${name}`).trim();
    const layout = { ...layoutOf(chart, panels, height, colour), width: holder.clientWidth };
    layout.font = { family: styles.fontFamily, size: 11, color: colour("muted") };
    const traces = panels.flatMap((panel) => tracesOf(chart, panel, colour));
    Plotly.react(plot, traces, layout, { displayModeBar: false, showTips: false, typesetMath: false });
  };
  const resizing = new ResizeObserver(draw); // also calls it at once
  resizing.observe(holder);
  darkness.addEventListener("change", draw);
  return () => {
    resizing.disconnect();
    darkness.removeEventListener("change", draw);
    Plotly.purge(plot);
  };
}

function layOut(chart, leading) {
  const panels = chart.lines.map((line, number) => {
    const height = number < leading ? ([0, 260, 160, 120][leading] ?? 100) : QUIET_PANEL;
    const levels = chart.levels.filter((level) => level.line === number);
    const bands = levels.flatMap(({ level, spread }) => [level - 2 * spread, level + 2 * spread]);
    const [low, high] = extent([...line.y, ...bands]);
    const room = (high - low) * 0.1 || Math.abs(high) * 0.05 || 1;
    return { line, number, height, levels, range: [low - room, high + room] };
  });
  if (chart.ratio) {
    const height = RATIO_PANEL * (panels.length ? 1 : 2);
    const number = panels.length;
    panels.splice(leading, 0, { line: chart.ratio, number, height, levels: [], range: RATIO_RANGE, isRatio: true });
  }
  panels[chart.ratio ? leading : leading - 1].hasAxis = true;
  let top = 0;
  for (const panel of panels) {
    panel.bottom = top + NAME + panel.height;
    top = panel.bottom + (panel.hasAxis ? AXIS : 0);
  }
  return panels;
}

function extent(values) {
  const known = values.filter((value) => value !== null);
  return known.length ? [Math.min(...known), Math.max(...known)] : [0, 0];
}

function nameOf(panel) {
  const name = panel.isRatio
    ? make("div", "chart-name", "S", make("sub", "", "t"), " / threshold", make("span", "", panel.line.name))
    : make("div", "chart-name", panel.line.name);
  name.style.top = `${panel.bottom - panel.height - NAME + 7}px`;
  return name;
}

function legendOf(chart) {
  const keys = [
    ["start", "Change began", chart.marks.length],
    ["alarm", "Alarm", chart.marks.length],
    ["aside", "Other alarms", chart.marks.some((mark) => mark.is_aside)],
    ["level", chart.level_name ?? "Level ± 2 spreads", chart.levels.length],
    ["threshold", "Threshold", chart.ratio],
  ];
  const items = keys.filter(([, , shown]) => shown).map(([key, text]) => make("li", `key-${key}`, text));
  return make("ul", "chart-legend", ...items);
}

function layoutOf(chart, panels, height, colour) {
  const ends = panels.flatMap((panel) => (panel.line.x.length ? extent(panel.line.x) : []));
  const [first, last] = extent([...ends, ...chart.marks.map((mark) => mark.at)]);
  const room = (last - first) * 0.01 || 1;
  const layout = {
    height,
    margin: { l: 44, r: 8, t: 0, b: 0, pad: 0 },
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    showlegend: false,
    hovermode: "closest",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("rule"), font: { color: colour("ink") } },
    dragmode: matchMedia("(hover: none)").matches ? false : "zoom", // a finger must be able to scroll
    uirevision: "kept",
    xaxis: {
      type: chart.timed ? "date" : "linear",
      range: [first - room, last + room].map(placer(chart)),
      anchor: `y${suffix(panels.find((panel) => panel.hasAxis))}`,
      title: { text: chart.timed ? "Time (UTC)" : "Reading", font: { size: 11 }, standoff: 4 },
      tickformat: chart.timed ? "" : ",d",
      tickangle: 0,
      ticks: "outside",
      ticklen: 4,
      tickcolor: colour("rule"),
      linecolor: colour("rule"),
      showgrid: false,
      zeroline: false,
    },
  };
  for (const panel of panels) {
    layout[`yaxis${suffix(panel)}`] = {
      domain: [1 - panel.bottom / height, 1 - (panel.bottom - panel.height) / height],
      range: panel.range,
      fixedrange: true,
      automargin: "left",
      gridcolor: colour("grid"),
      zeroline: false,
      ticklabelstandoff: 6,
      exponentformat: "e",
      minexponent: 6,
      ...(panel.isRatio ? { dtick: 1 } : { nticks: Math.round(panel.height / 45) + 2 }),
    };
  }
  return layout;
}

const suffix = (panel) => (panel.number ? panel.number + 1 : "");

function placer(chart) {
  if (!chart.timed) return (x) => x;
  return (x) => {
    if (x === null) return null;
    const tenths = Math.floor((x - Math.floor(x)) * 10); // of a millisecond, the finest that Plotly takes
    return new Date(Math.floor(x)).toISOString().slice(0, -1) + tenths;
  };
}

function tracesOf(chart, panel, colour) {
  const [low, high] = panel.range;
  const place = placer(chart);
  const trace = (x, y, style) => ({
    type: "scatter", mode: "lines", hoverinfo: "skip", yaxis: `y${suffix(panel)}`, x: x.map(place), y, ...style,
  });
  const paths = (shapes, style) => {
    const points = shapes.flatMap((shape) => [...shape, [null, null]]);
    return trace(points.map(([x]) => x), points.map(([, y]) => y), style);
  };
  const box = (left, right, bottom, top) => [[left, bottom], [left, top], [right, top], [right, bottom]];
  const upright = (x) => [[x, low], [x, high]];
  const filled = (name) => ({ mode: "none", fill: "toself", fillcolor: colour(name) });
  const stroked = (name, width, dash, opacity = 1) => ({ line: { color: colour(name), width, dash }, opacity });

  const isStrong = (mark) => !mark.is_aside && (panel.isRatio || !Object.keys(mark.moved).length || panel.number in mark.moved);
  const strong = chart.marks.filter(isStrong);
  const faint = chart.marks.filter((mark) => !isStrong(mark));
  const strength = chart.marks.length > MANY_MARKS ? 0.45 : 1;
  const weight = strength * (panel.isRatio ? 0.3 : 1); // or the marks would hide the rise of S_t
  const ink = panel.isRatio ? "ratio" : "readings";
  const isShort = panel.line.x.length <= FEW_READINGS;
  const span = extent([...chart.lines, chart.ratio ?? panel.line].flatMap((line) => (line.x.length ? extent(line.x) : [])));
  return [
    paths(panel.levels.map((l) => box(l.start, l.end, l.level - 2 * l.spread, l.level + 2 * l.spread)), filled("band")),
    paths(strong.map((mark) => box(mark.start, mark.at, low, high)), filled("delay")),
    paths(faint.map((mark) => upright(mark.at)), stroked("alarm", 1.5, "solid", 0.3 * strength)),
    paths(panel.isRatio ? [span.map((x) => [x, 1])] : [], stroked("ink", 1, "4px,3px")),
    paths(strong.map((mark) => upright(mark.start)), stroked("start", 1.5, "4px,3px", weight)),
    paths(strong.map((mark) => upright(mark.at)), stroked("alarm", 1.5, "solid", weight)),
    trace(panel.line.x, panel.line.y, {
      ...stroked(ink, isShort ? 1.3 : 1, "solid"),
      mode: isShort ? "lines+markers" : "lines",
      marker: { size: 3, color: colour(ink) },
      hoverinfo: undefined,
      hovertemplate: `%{y:.7~g}<br>${chart.timed ? "%{x|%Y-%m-%d %H:%M:%S.%3f}" : "reading %{x:,d}"}<extra></extra>`,
    }),
    paths(panel.levels.map((l) => [[l.start, l.level], [l.end, l.level]]), stroked("ink", 1, "solid", 0.8)),
    trace(strong.map((mark) => mark.at), strong.map(() => (panel.isRatio ? 1 : high)), {
      mode: "markers",
      marker: { symbol: panel.isRatio ? "circle" : "triangle-down", size: panel.isRatio ? 6 : 9, color: colour("alarm") },
      cliponaxis: false,
      hoverinfo: "text",
      hovertext: strong.map((mark) => mark.text.replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`)),
    }),
  ].filter((each) => each.x.length);
}
