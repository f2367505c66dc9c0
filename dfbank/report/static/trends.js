// Heart rate and ST level over the whole record.

const TRENDS_MARGIN = { l: 56, r: 12, t: 22, b: 26, autoexpand: false };
const TRENDS_HEIGHT = 330;

/** The median rate in every two pixels, and the range around it. Without beats, the line breaks. */
function ratePoints(lead, from, to, pixelS) {
  const rate = { x: [], y: [], rangeX: [], rangeY: [] };
  for (let i = Math.max(lowerBound(lead.beats, from) - 1, 0); i < lead.beats.length; ) {
    const time = lead.beats[i];
    const next = Math.max(lowerBound(lead.beats, time + 2 * pixelS), i + 1);
    const [low, middle, high] = [0, 0.5, 1].map((q) => quantile(lead.bpm.subarray(i, next), q));
    if (time - lead.beats[i - 1] > Math.max(10, 4 * pixelS)) {
      rate.x.push(time);
      rate.y.push(null);
    }
    rate.x.push(time);
    rate.y.push(Number.isNaN(middle) ? null : middle);
    if (high > low) {
      rate.rangeX.push(time, time, null);
      rate.rangeY.push(low, high, null);
    }
    i = time > to ? Infinity : next;
  }
  return rate;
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
  const rate = ratePoints(lead, from, to, pixelS);
  const { spans, st } = lead.trend;
  const rateRange = roomyRange([...rate.y, ...rate.rangeY], 30);
  const extremes = [quantile(st[0], 0.05), quantile(st[0], 0.95)];
  const stRange = roomyRange([...st[1], ...extremes, 0], 0.3 * paperUnit(lead));
  const centres = spans.map(([start, stop]) => (start + stop) / 2);
  const level = (name, values) => ({
    name: `ST ${name}`,
    x: centres,
    y: Array.from(values, (value) => (Number.isNaN(value) ? null : value)),
    yaxis: "y2",
    mode: spans.length > 200 ? "lines" : "lines+markers",
    marker: { size: 4 },
    line: { color: name === "before" ? "#a4abb6" : COLOURS.after, width: 1.3 },
    hovertemplate: `%{y:.3~r} ${name}<extra></extra>`,
  });
  // Plotly reports a click only on a point, so each row has unseen ones all along it.
  const everywhere = Array.from({ length: pixels }, (_, k) => from + (k + 0.5) * pixelS);
  const target = ([low], yaxis) => {
    const y = everywhere.map(() => low);
    return { name: "target", x: everywhere, y, yaxis, mode: "none", hoverinfo: "none" };
  };
  const data = [
    ...shadings(lead, from, to, pixelS, rateRange, "y"),
    ...shadings(lead, from, to, pixelS, stRange, "y2"),
    { x: rate.rangeX, y: rate.rangeY, mode: "lines", line: { color: "#b5dccd" }, hoverinfo: "skip" },
    {
      name: "heart rate",
      x: rate.x,
      y: rate.y,
      mode: "lines",
      line: { color: "#0a7d55", width: 1.3 },
      hovertemplate: "%{y} bpm<extra></extra>",
    },
    level("before", st[0]),
    level("after", st[1]),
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
  const stTitle = lead.toMillivolts ? "ST level, mV" : "ST level";
  const layout = {
    ...PLOT_LAYOUT,
    width: pixels + TRENDS_MARGIN.l + TRENDS_MARGIN.r,
    height: TRENDS_HEIGHT,
    margin: TRENDS_MARGIN,
    hovermode: "x",
    shapes: [frame],
    annotations: [heading("Heart rate, bpm", 1), heading(stTitle, 0.45)],
    xaxis: { ...timeAxis(from, to, pixelS), anchor: "y2", hoverformat: " " },
    yaxis: { domain: [0.55, 1], range: rateRange, fixedrange: true, zeroline: false },
    yaxis2: { domain: [0, 0.45], range: stRange, fixedrange: true, zerolinecolor: "#c3cad5" },
  };
  Plotly.react("trends", data, layout, PLOT_CONFIG);
}
