// Before, after and what was removed on ECG paper, with the gains beneath.

const PIXELS_PER_MM = 96 / 25.4;
const PAPER_MM_PER_S = 25;
const ROW_MM = 50;
const ROWS = ["before", "after", "removed"];
const GAINS_HEIGHT = 130;
const STRIP_MARGIN = { l: 56, r: 72, b: 26, autoexpand: false };
const MOST_MARKS = 250;
const LABELS = ["N", "S", "V", "Q"];
const LABEL_COLOURS = ["#0a7d55", "#b26a00", "#c2185b", "#556070"];

function stripPixels() {
  return Math.max(byId("ecg").clientWidth - STRIP_MARGIN.l - STRIP_MARGIN.r, 100);
}

function paperSeconds() {
  return stripPixels() / PIXELS_PER_MM / PAPER_MM_PER_S;
}

/** What 10 mm stand for at the usual gain: 1 mV, or without a unit, about a beat's height. */
function paperUnit(lead) {
  return lead.toMillivolts ? 1 : Number(lead.height.toPrecision(1));
}

/** A row's range: about the middle of its trace, but never without the baseline. */
function rowRange(values, height) {
  const baseline = quantile(values, 0.5) || 0;
  const middle = (quantile(values, 0) + quantile(values, 1)) / 2 || 0;
  const centre = Math.min(Math.max(middle, baseline - 0.42 * height), baseline + 0.42 * height);
  return [centre - height / 2, centre + height / 2];
}

const doubtOf = ({ reasons }) => `Not to be trusted: ${[...reasons].join(", ")}`;

/** Unseen points down each amber span, which give its reasons on hover. */
function reasonPoints(lead, from, to, pixelS, [low, high]) {
  const points = { x: [], y: [], hovertext: [] };
  for (const span of spansInView(lead.flagged, from, to, pixelS)) {
    const [left, right] = [Math.max(span.from, from), Math.min(span.to, to)];
    for (let time = left; time < right; time += 20 * pixelS) {
      for (let share = 0.05; share < 0.9; share += 0.1) {
        points.x.push(time);
        points.y.push(low + share * (high - low));
        points.hovertext.push(doubtOf(span));
      }
    }
  }
  return { name: "reasons", ...points, yaxis: "y2", mode: "none", hoverinfo: "text" };
}

function beatMarks(lead, from, to, [low, high]) {
  const first = lowerBound(lead.beats, from);
  const count = lowerBound(lead.beats, to) - first;
  const shown = Array.from({ length: count > MOST_MARKS ? 0 : count }, (_, k) => first + k);
  const rate = (i) => (Number.isFinite(lead.rrMs[i]) ? `, RR ${lead.rrMs[i]} ms` : "");
  const flagged = spansInView(lead.flagged, from, to, 0);
  const doubt = (i) => {
    const span = flagged.find((each) => each.from <= lead.beats[i] && lead.beats[i] < each.to);
    return span ? `<br>${doubtOf(span)}` : "";
  };
  return {
    name: "beats",
    x: shown.map((i) => lead.beats[i]),
    y: shown.map(() => high - 0.05 * (high - low)),
    yaxis: "y2",
    mode: "markers+text",
    // A space, because Plotly never draws a label again at a point where it was once empty.
    text: shown.map((i) => (count < 60 ? LABELS[lead.labels[i]] : " ")),
    textposition: "middle right",
    marker: {
      symbol: "triangle-down",
      size: 8,
      color: shown.map((i) => LABEL_COLOURS[lead.labels[i]]),
    },
    hovertext: shown.map((i) => `${LABELS[lead.labels[i]]} at ${clock(lead.beats[i], 2)}${rate(i)}${doubt(i)}`),
    hoverinfo: "text",
  };
}

function gainsPicture(gains, from, to, pixelS, share) {
  const [zmin, zmax] = gains.rangeDb;
  const white = zmin / (zmin - zmax);
  return {
    name: "gains",
    type: "heatmap",
    ...gainColumns(gains, from, to, pixelS),
    y: gains.edgesHz,
    yaxis: "y4",
    zmin,
    zmax,
    colorscale: [[0, "#053061"], [white / 2, "#4393c3"], [white, "#f7f7f7"], [1, "#b2182b"]],
    colorbar: { len: share, y: 0, yanchor: "bottom", x: 1, ypad: 0, thickness: 8, ticksuffix: " dB" },
    hoverongaps: false,
    hovertemplate: "%{z:.0f} dB near %{y:.3~r} Hz<extra></extra>",
  };
}

/** A label in each span that has room for one: the first of its texts that fits on three lines. */
function warnings(lead, from, to, pixelS) {
  const labels = (all, texts, color, bgcolor, yref = "y2 domain") =>
    spansInView(all, from, to, pixelS).flatMap((each) => {
      const [left, right] = [Math.max(each.from, from), Math.min(each.to, to)];
      const pixels = (right - left) / pixelS;
      const fits = (text) =>
        text.split(" ").every(({ length }) => length * LETTER_PIXELS <= pixels) &&
        wrapped(text, pixels).split("<br>").length <= 3;
      const text = texts(each).find(fits);
      const place = { x: (left + right) / 2, y: 0, yref, yanchor: "bottom", showarrow: false };
      return text ? { text: wrapped(text, pixels), ...place, font: { color }, bgcolor } : [];
    });
  const pause = (each) => [`Pause of ${(each.to - each.from).toFixed(1)} s`];
  const runs = () => [
    "Possible ventricular tachycardia, flutter or fibrillation: look at the trace",
    "Possible ventricular run",
    "Run?",
  ];
  const fibrillation = () => ["Possible atrial fibrillation", "AF?"];
  return [
    ...labels(lead.flagged, (each) => [doubtOf(each)], COLOURS.warning, "#fff3d6"),
    ...labels(lead.runs, runs, COLOURS.runWarning, "#fde7ef"),
    ...labels(lead.pauses, pause, COLOURS.runWarning, "#ffffff"),
    ...labels(lead.fibrillation, fibrillation, COLOURS.runWarning, "#ffffff", "y domain"),
  ];
}

function errorTrace(lead, from, to, pixelS) {
  const style = { mode: "none", fill: "toself", fillcolor: COLOURS.error, hoverinfo: "skip" };
  return { name: "error", yaxis: "y2", ...style, ...errorBand(lead, from, to, pixelS) };
}

function resolutionTrace(lead, from, to, pixelS, baseline) {
  return {
    name: "resolution",
    yaxis: "y2",
    mode: "lines",
    line: { color: COLOURS.resolution, width: 1, dash: "dot" },
    hovertemplate: "%{customdata:.2~r}",
    ...resolutionLine(lead, from, to, pixelS, baseline),
  };
}

/** The usual gain nearest to 10 mm/mV at which the beats show and no row runs off; or else 0. */
function fittingGain(lead, from, to) {
  const pixelS = (to - from) / stripPixels();
  const rows = ROWS.map((_, row) => tracePoints(lead, row, from, to, pixelS));
  const values = rows.map(({ line, band }) => line.y.concat(band.y).filter(Number.isFinite));
  const fits = (mm) => {
    const height = (ROW_MM / mm) * paperUnit(lead);
    const isWithin = (y) => {
      const [low, high] = rowRange(y, height);
      return y.every((each) => low <= each && each <= high);
    };
    return (lead.height / height) * ROW_MM > 1.5 && values.every(isWithin);
  };
  return [10, 5, 20, 2.5, 40].find(fits) ?? 0;
}

/** `gain` is in mm for a paper unit, or 0 to fit the input. Returns the gain that was used. */
function drawStrip(plot, lead, from, to, gain) {
  const pixelS = (to - from) / stripPixels();
  const margin = 2 * Math.max(pixelS, lead.outline?.dt ?? 1 / lead.fs);
  const points = ROWS.map((_, row) => tracePoints(lead, row, from - margin, to + margin, pixelS));
  const values = points.map(({ line, band }) => line.y.concat(band.y));
  const swing = Math.max(...values.map((y) => quantile(y, 1) - quantile(y, 0) || 0));
  const unit = paperUnit(lead);
  const height = gain ? (ROW_MM / gain) * unit : 1.2 * swing || unit;
  const gap = stripPixels() < 500 ? 2 * LINE_PIXELS + 6 : LINE_PIXELS + 6; // room for a title
  const rowPixels = ROW_MM * PIXELS_PER_MM;
  const total = Math.round(3 * (rowPixels + gap) + GAINS_HEIGHT);
  const isPaper = 0.2 / pixelS >= 8;
  const isFine = 0.04 / pixelS >= 3;
  const grid = (dtick) => ({
    gridcolor: isPaper ? COLOURS.grid : "#e4e7ec",
    minor: { showgrid: isFine && dtick > 0, dtick, gridcolor: COLOURS.fineGrid },
  });
  const room = stripPixels() + STRIP_MARGIN.r;
  const outlined = showsOutline(lead, from, to, pixelS) ? " (outline only)" : "";
  const layout = {
    ...PLOT_LAYOUT,
    width: stripPixels() + STRIP_MARGIN.l + STRIP_MARGIN.r,
    height: total + gap + STRIP_MARGIN.b,
    margin: { ...STRIP_MARGIN, t: gap },
    annotations: [heading(titled(lead, "gain by frequency", "Hz"), GAINS_HEIGHT / total, room, gap)],
    xaxis: { ...timeAxis(from, to, pixelS, isPaper ? 0.2 : Infinity), ...grid(0.04), anchor: "y4" },
    yaxis4: {
      type: "log",
      domain: [0, GAINS_HEIGHT / total],
      range: [lead.gains.edgesHz[0], lead.gains.edgesHz.at(-1)].map(Math.log10),
      tickvals: [0.5, 2, 10, 40, 150],
      showgrid: false,
      fixedrange: true,
    },
  };
  layout.xaxis.minor.tick0 = -CONTENT.startS;
  const data = ROWS.flatMap((name, row) => {
    const [suffix, range] = [row ? row + 1 : "", rowRange(values[row], height)];
    const top = 1 - (row * (rowPixels + gap)) / total;
    const title = titled(lead, `${name}, ${clock(from, 1)} to ${clock(to, 1)}`);
    const isCut = values[row].some((y) => y !== null && (y < range[0] || y > range[1]));
    const reasons = new Set(spansInView(lead.flagged, from, to, 0).flatMap((x) => [...x.reasons]));
    const shaded = name === "after" && reasons.size ? `; shaded: ${[...reasons].join(", ")}` : "";
    const remark = outlined + (isCut ? " runs off the paper: lower the gain" : "") + shaded;
    layout.annotations.push(heading(title + remark, top, room, gap));
    layout[`yaxis${suffix}`] = {
      domain: [top - rowPixels / total, top],
      range,
      ...(gain ? { dtick: (5 * height) / ROW_MM, ticklabelstep: 2 } : {}),
      ...grid(gain ? height / ROW_MM : 0),
      zeroline: false,
      fixedrange: true,
    };
    const line = { color: COLOURS[name], width: 1.2, simplify: false };
    const yaxis = `y${suffix}`;
    const trace = { name, yaxis, mode: "lines", line, hovertemplate: "%{y:.4~r}" };
    const band = {
      name: `${name} outline`,
      yaxis,
      mode: "lines",
      line: { color: `${COLOURS[name]}55`, width: 1 },
      fill: "toself",
      fillcolor: `${COLOURS[name]}44`,
      hoverinfo: "skip",
    };
    const shown = [lead, from - margin, to + margin, pixelS];
    const doubts = () => [errorTrace(...shown), resolutionTrace(...shown, quantile(values[row], 0.5))];
    return [
      ...shadings(lead, from, to, pixelS, range, yaxis),
      ...(name === "after" ? doubts() : []),
      { ...band, ...points[row].band },
      { ...trace, ...points[row].line },
    ];
  });
  data.push(reasonPoints(lead, from, to, pixelS, layout.yaxis2.range));
  data.push(beatMarks(lead, from, to, layout.yaxis2.range));
  data.push(gainsPicture(lead.gains, from, to, pixelS, GAINS_HEIGHT / total));
  layout.annotations.push(...warnings(lead, from, to, pixelS));
  Plotly.react(plot, data, layout, PLOT_CONFIG);
  return ROW_MM / height;
}
