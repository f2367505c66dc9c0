// The composite beat around the moment in view, over the record's usual one.

const WAVE_NAMES = ["P", "", "QRS", "J", "T end"];
const ST_AFTER_J_MS = 60;

/** At each instant, the median over all the spans' composites of the output. */
function usualBeat({ medians }) {
  return medians[1][0].map((_, i) => quantile(medians[1].map((beat) => beat[i]), 0.5));
}

function nearest(times, time) {
  const distance = (k) => Math.abs(times[k] - time);
  return times.reduce((best, _, k) => (distance(k) < distance(best) ? k : best), 0);
}

function describeSpan(lead, index, time) {
  const { spans, counts } = lead.composites;
  const [from, to] = spans[index];
  const where = `${clock(from)} to ${clock(to)}`;
  if (!counts[index]) return `Too few beats of one kind from ${where}.`;
  const isShaded = spansInView(lead.shaded, from, to, 0).length > 0;
  const { trend } = lead;
  const k = nearest(trend.time_s, time);
  const measured = Object.entries({ PR: "pr_ms", QRS: "qrs_ms", QT: "qt_ms", QTc: "qtc_ms" })
    .filter(([, name]) => Number.isFinite(trend[name][k]))
    .map(([title, name]) => `${title} ${trend[name][k]} ms`);
  if (Number.isFinite(trend.st[k])) measured.push(`ST ${amplitude(lead, trend.st[k])}`);
  return (
    `Median of ${counts[index]} beats from ${where}` +
    `${isShaded ? ", where some of the signal is shaded" : ""}.` +
    (measured.length ? ` Around ${clock(trend.time_s[k])}: ${measured.join(", ")}.` : "")
  );
}

function drawComposite(lead, time) {
  const { composites } = lead;
  const index = nearest(composites.spans.map(([from, to]) => (from + to) / 2), time);
  composites.usual ??= usualBeat(composites);
  const curve = (name, beat, color, width) => ({
    name,
    x: Array.from(beat, (_, i) => 1000 * (composites.firstS + i * composites.stepS)),
    y: Array.from(beat),
    mode: "lines",
    line: { color, width },
    hovertemplate: "%{y:.3~r} at %{x:.0f} ms",
  });
  const data = [
    curve("Usual", composites.usual, "#a9c6f0", 4),
    curve("Before", composites.medians[0][index], "#a4abb6", 1.3),
    curve("After", composites.medians[1][index], COLOURS.after, 1.5),
  ];
  const boundaries = [...composites.boundariesMs[index]];
  const marks = [...boundaries, boundaries[3] + ST_AFTER_J_MS]
    .map((x, k) => ({ x, name: WAVE_NAMES[k] ?? "ST" }))
    .filter(({ x }) => Number.isFinite(x));
  const [from, to] = composites.spans[index];
  const layout = {
    ...PLOT_LAYOUT,
    width: byId("composite").clientWidth,
    height: TRENDS_HEIGHT,
    margin: { ...TRENDS_MARGIN, l: 44 },
    showlegend: true,
    legend: { x: 1, y: 1, xanchor: "right", bgcolor: "rgba(255, 255, 255, 0.7)" },
    shapes: marks.map(({ x, name }) => ({
      type: "line",
      x0: x,
      x1: x,
      y0: 0.06,
      y1: 1,
      yref: "paper",
      layer: "below",
      line: { color: "#0a7d55", width: 1, dash: name === "ST" ? "dot" : "solid" },
    })),
    annotations: [
      heading(titled(lead, `${clock(from)} to ${clock(to)}`), 1, byId("composite").clientWidth - 60),
      ...marks.map(({ x, name }) => ({
        text: name,
        x,
        y: 0,
        yref: "paper",
        yanchor: "bottom",
        showarrow: false,
        font: { size: 10, color: "#0a7d55" },
      })),
    ],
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
  byId("composite-help").textContent = describeSpan(lead, index, time);
}
