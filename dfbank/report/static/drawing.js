// What the plots share. Plotly reads markup in its labels, so text from the file is escaped.

const byId = (id) => document.getElementById(id);
const CONTENT = JSON.parse(byId("content").textContent);

const COLOURS = {
  before: "#6b7482",
  after: "#10151f",
  removed: "#1456b8",
  flagged: "rgba(255, 176, 0, 0.28)",
  run: "rgba(194, 24, 91, 0.16)",
  runWarning: "#9c1048",
  error: "rgba(20, 86, 184, 0.25)",
  resolution: "#7b2fbe",
  warning: "#8a4b00",
  grid: "#efb4b4",
  fineGrid: "#fbe6e6",
};
const PLOT_CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };
const PLOT_LAYOUT = { font: { family: "system-ui, sans-serif", size: 12 }, showlegend: false };
const LETTER_PIXELS = 7.6;
const LINE_PIXELS = 16;
const TICK_STEPS_S = [0.04, 0.2, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400];

/** Seconds as m:ss or h:mm:ss. */
function span(seconds, decimals = 0) {
  const total = Number(seconds.toFixed(decimals));
  const [hours, minutes] = [Math.floor(total / 3600), Math.floor(total / 60) % 60];
  const rest = (total % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

/** A time on the page, counted from the start of the whole recording. */
function clock(seconds, decimals = 0) {
  return span(Math.max(CONTENT.startS + seconds, 0), decimals);
}

function amplitude(lead, value) {
  const millivolts = Number(value.toFixed(2)).toFixed(2); // never "-0.00"
  return `${lead.toMillivolts ? millivolts : Number(value.toPrecision(3))} ${lead.unit}`;
}

/** The multiples of `step` in view, on the whole recording's clock. */
function multiples(step, from, to) {
  const first = Math.ceil((from + CONTENT.startS) / step - 1e-9);
  const count = Math.floor((to + CONTENT.startS) / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, k) => (first + k) * step - CONTENT.startS);
}

/** A time axis with labels that have room, and a line every `gridS` if that is finer. */
function timeAxis(from, to, pixelS, gridS = Infinity) {
  const least = 70 * pixelS;
  const labelS = TICK_STEPS_S.find((step) => step >= least) ?? 86400 * Math.ceil(least / 86400);
  const tickvals = multiples(Math.min(labelS, gridS), from, to);
  const isLabelled = (t) => Math.abs(((t + CONTENT.startS) / labelS + 0.5) % 1 - 0.5) < 1e-4;
  const ticktext = tickvals.map((t) => (isLabelled(t) ? clock(t, labelS < 1 ? 2 : 0) : ""));
  return { range: [from, to], tickvals, ticktext, tickangle: 0, zeroline: false };
}

/** Traces that shade a lead's flagged spans and its ventricular runs, between two heights. */
function shadings(lead, from, to, pixelS, range, yaxis) {
  return [
    ["not to be trusted", lead.flagged, COLOURS.flagged],
    ["ventricular run", lead.runs, COLOURS.run],
  ].map(([name, all, fillcolor]) => {
    return { name, fillcolor, ...shading(spansInView(all, from, to, pixelS), range, yaxis) };
  });
}

function shading(spans, [low, high], yaxis) {
  return {
    x: spans.flatMap(({ from, to }) => [from, from, to, to, from, null]),
    y: spans.flatMap(() => [low, high, high, low, low, null]),
    yaxis,
    mode: "none",
    fill: "toself",
    hoverinfo: "skip",
  };
}

/** A plot's title: the lead's name, what is shown, and its unit. */
function titled(lead, what, unit = lead.unit || "no unit") {
  return `${lead.name}: ${what}, ${unit}`;
}

/** Plain text as Plotly's markup, in lines that fit so many pixels. */
function wrapped(text, pixels) {
  const most = Math.max(Math.floor(pixels / LETTER_PIXELS), 8);
  const lines = text.match(new RegExp(`\\S.{0,${most - 1}}(?= |$)|\\S{${most}}`, "g")) ?? [];
  const escaped = (line) => line.replace(/[&<>]/g, (each) => `&#${each.charCodeAt(0)};`);
  return lines.map(escaped).join(" <br>");
}

/** A title in the `gap` above `y`. Any further lines hang into the plot. */
function heading(text, y, pixels, gap = LINE_PIXELS + 6) {
  const lines = wrapped(text, pixels);
  const height = lines.split("<br>").length * LINE_PIXELS + 4;
  return {
    text: `<b>${lines}</b>`,
    x: 0,
    y,
    xref: "paper",
    yref: "paper",
    xanchor: "left",
    yanchor: "top",
    yshift: Math.min(height, gap),
    align: "left",
    bgcolor: height > gap ? "#ffffffcc" : "#ffffff00",
    showarrow: false,
  };
}

/** The span that the reader has dragged out, if that is what a relayout event is about. */
function draggedSpan(change) {
  return "xaxis.range[0]" in change ? [change["xaxis.range[0]"], change["xaxis.range[1]"]] : null;
}
