// Heart rate and ST level over the whole record.

const TRENDS_MARGIN = { l: 56, r: 12, t: 22, b: 26, autoexpand: false };
const TRENDS_HEIGHT = 330;

/** A trend's points. Its line breaks at a missing value, and at each of the `spans`. */
function trendPoints(lead, values, spans) {
  const points = { x: [], y: [] };
  const times = lead.trend.time_s;
  let next = 0;
  times.forEach((time, k) => {
    let isBroken = false;
    for (; spans[next]?.from < time; next++) isBroken = true;
    if (isBroken && k) {
      points.x.push((times[k - 1] + time) / 2);
      points.y.push(null);
    }
    points.x.push(time);
    points.y.push(Number.isFinite(values[k]) ? values[k] : null);
  });
  return points;
}

/** A range that holds the values and is at least `least` high. */
function roomyRange(values, least) {
  const [low, high] = [quantile(values, 0) || 0, quantile(values, 1) || 0];
  const half = Math.max(0.6 * (high - low), least / 2);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

function trendPixels() {
  return Math.max(byId("trends").clientWidth - TRENDS_MARGIN.l - TRENDS_MARGIN.r, 100);
}

/** Put a frame around the span that the strip shows. This is far quicker than drawing anew. */
function frameTrends(from, to) {
  const [first, last] = byId("trends").layout.xaxis.range;
  const x1 = Math.max(to, from + (last - first) / trendPixels());
  Plotly.relayout("trends", { "shapes[0].x0": from, "shapes[0].x1": x1 });
}

function drawTrends(lead, [from, to]) {
  const pixels = trendPixels();
  const pixelS = (to - from) / pixels;
  const { heart_rate_bpm: bpm, st, st_error: error } = lead.trend;
  const rateRange = roomyRange([...bpm], 30);
  const stRange = roomyRange([...st, 0], 0.3 * paperUnit(lead));
  const line = (name, values, spans, color, yaxis, hovertemplate) => ({
    name,
    ...trendPoints(lead, values, spans),
    yaxis,
    mode: "lines+markers",
    marker: { size: lead.windowS / pixelS > 4 ? 4 : 1.5 },
    line: { color, width: 1.3 },
    hovertemplate: `${hovertemplate}<extra></extra>`,
  });
  const bars = { name: "ST error", x: [], y: [], yaxis: "y2", mode: "lines", hoverinfo: "skip" };
  lead.trend.time_s.forEach((time, k) => {
    if (!Number.isFinite(error[k])) return;
    bars.x.push(time, time, null);
    bars.y.push(st[k] - 2 * error[k], st[k] + 2 * error[k], null);
  });
  // Plotly reports a click only on a point, so each row has unseen ones all along it.
  const everywhere = Array.from({ length: pixels }, (_, k) => from + (k + 0.5) * pixelS);
  const target = ([low], yaxis) => {
    const y = everywhere.map(() => low);
    return { name: "target", x: everywhere, y, yaxis, mode: "none", hoverinfo: "none" };
  };
  const hiding = lead.shaded.filter(({ reason }) => reason !== "clipped");
  const data = [
    ...shadings(lead, from, to, pixelS, rateRange, "y"),
    ...shadings(lead, from, to, pixelS, stRange, "y2"),
    line("heart rate", bpm, hiding, "#0a7d55", "y", "%{y:.0f} bpm"),
    { ...bars, line: { color: "#a9c6f0", width: 2 } },
    line("ST", st, lead.shaded, COLOURS.after, "y2", "%{y:.3~r}"),
    target(rateRange, "y"),
    target(stRange, "y2"),
  ];
  const frame = {
    type: "rect",
    x0: from,
    x1: to,
    y0: 0,
    y1: 1,
    yref: "paper",
    line: { color: COLOURS.removed, width: 1.5 },
  };
  const layout = {
    ...PLOT_LAYOUT,
    width: pixels + TRENDS_MARGIN.l + TRENDS_MARGIN.r,
    height: TRENDS_HEIGHT,
    margin: TRENDS_MARGIN,
    hovermode: "x",
    shapes: [frame],
    annotations: [
      heading(titled(lead, "heart rate", "bpm"), 1, pixels),
      heading(titled(lead, "ST level"), 0.45, pixels),
    ],
    xaxis: { ...timeAxis(from, to, pixelS), anchor: "y2", hoverformat: " " },
    yaxis: { domain: [0.55, 1], range: rateRange, fixedrange: true, zeroline: false },
    yaxis2: { domain: [0, 0.45], range: stRange, fixedrange: true, zerolinecolor: "#c3cad5" },
  };
  Plotly.react("trends", data, layout, PLOT_CONFIG);
}
