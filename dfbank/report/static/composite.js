// The composite beat around the moment in view, over the record's usual one.

/** At each instant, the median over all the windows' composites of the output. */
function usualBeat({ composites }) {
  return composites[1][0].map((_, i) => quantile(composites[1].map((beat) => beat[i]), 0.5));
}

function describeWindow(lead, index) {
  const { spans, counts, st } = lead.trend;
  const [from, to] = spans[index];
  const where = `${clock(from)} to ${clock(to)}`;
  if (!counts[index]) return `Too few beats of one kind from ${where}.`;
  const isFlagged = spansInView([...lead.flagged, ...lead.runs], from, to, 0).length > 0;
  return (
    `Median of ${counts[index]} beats from ${where}` +
    `${isFlagged ? ", where some of the signal is shaded" : ""}. ` +
    `ST ${amplitude(lead, st[1][index])} after, ${amplitude(lead, st[0][index])} before.`
  );
}

function drawComposite(lead, time) {
  const { trend } = lead;
  const distances = trend.spans.map(([from, to]) => Math.abs((from + to) / 2 - time));
  const index = distances.indexOf(Math.min(...distances));
  trend.usual ??= usualBeat(trend);
  const curve = (name, beat, color, width) => ({
    name,
    x: Array.from(beat, (_, i) => 1000 * (trend.firstS + i * trend.stepS)),
    y: Array.from(beat),
    mode: "lines",
    line: { color, width },
    hovertemplate: "%{y:.3~r} at %{x:.0f} ms",
  });
  const data = [
    curve("Usual", trend.usual, "#a9c6f0", 4),
    curve("Before", trend.composites[0][index], "#a4abb6", 1.3),
    curve("After", trend.composites[1][index], COLOURS.after, 1.5),
  ];
  const marked = Object.entries({ PQ: trend.pqS, ST: trend.stS });
  const layout = {
    ...PLOT_LAYOUT,
    width: byId("composite").clientWidth,
    height: TRENDS_HEIGHT,
    margin: { ...TRENDS_MARGIN, l: 44 },
    showlegend: true,
    legend: { x: 1, y: 1, xanchor: "right", bgcolor: "rgba(255, 255, 255, 0.7)" },
    shapes: marked.map(([, [from, to]]) => ({
      type: "rect",
      x0: 1000 * from,
      x1: 1000 * to,
      y0: 0,
      y1: 1,
      yref: "paper",
      layer: "below",
      fillcolor: "#e4e7ec",
      line: { width: 0 },
    })),
    annotations: marked.map(([name, [from, to]]) => ({
      ...heading(name, 1),
      x: 500 * (from + to),
      xref: "x",
      xanchor: "center",
    })),
    xaxis: {
      range: [data[0].x[0], data[0].x.at(-1)],
      dtick: 200,
      ticksuffix: " ms",
      gridcolor: COLOURS.fineGrid,
      zeroline: false,
      fixedrange: true,
    },
    yaxis: { gridcolor: COLOURS.fineGrid, zerolinecolor: COLOURS.grid, fixedrange: true },
  };
  Plotly.react("composite", data, layout, PLOT_CONFIG);
  byId("composite-help").textContent = describeWindow(lead, index);
}
