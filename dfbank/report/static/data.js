// Unpack a lead, and give any span of it at about a point for each pixel.
// Times are seconds from the page's first sample.

const MISSING = -(2 ** 30);
const RESOLUTION_ROW = 3;

/** Undo `pack` in packing.py. Value i is `offset + step * counts[i]`. */
async function unpack({ data, offset, step }, scale = 1) {
  const text = atob(data);
  const deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const n = bytes.length / 4;
  const counts = new Float32Array(n);
  for (let i = 0, count = 0; i < n; i++) {
    const folded =
      bytes[i] | (bytes[n + i] << 8) | (bytes[2 * n + i] << 16) | (bytes[3 * n + i] << 24);
    count += (folded >>> 1) ^ -(folded & 1);
    counts[i] = count === MISSING ? NaN : count;
  }
  return { counts, offset: offset * scale, step: step * scale };
}

async function unpackValues(packed, scale = 1) {
  const { counts, offset, step } = await unpack(packed, scale);
  return Float64Array.from(counts, (count) => offset + step * count);
}

async function unpackTimes(packed, fs) {
  let sample = 0;
  return (await unpackValues(packed)).map((interval) => (sample += interval) / fs);
}

function rowsOf(values, count) {
  const width = values.length / count;
  return Array.from({ length: count }, (_, k) => values.subarray(k * width, (k + 1) * width));
}

/** A source holds input, output and their difference from `from` to `to`, `dt` apart. A strip
 * holds the resolution too, and may hold the expected error. */
async function unpackStrips({ spans, traces }, fs, scale) {
  const unpacked = await Promise.all(traces.map((each) => unpack(each, scale)));
  const [before, after, resolution, error] = unpacked;
  const counts = before.counts.map((count, i) => count - after.counts[i]);
  const removed = { counts, offset: before.offset - after.offset, step: before.step };
  let end = 0;
  return spans.map(([start, stop]) => {
    const first = end;
    end += stop - start;
    const cut = (trace) => ({ ...trace, counts: trace.counts.subarray(first, end) });
    const own = [before, after, removed, resolution].map(cut);
    return { from: start / fs, to: stop / fs, dt: 1 / fs, traces: own, error: error && cut(error) };
  });
}

async function unpackSpans(packed, fs, reason) {
  const edges = await unpackTimes(packed, fs);
  const span = (_, k) => ({ from: edges[2 * k], to: edges[2 * k + 1], reason });
  return Array.from({ length: edges.length / 2 }, span);
}

async function openLead(raw) {
  const { fs, composites, gains, outline } = raw;
  const scale = raw.toMillivolts ?? 1;
  const flagged = await Promise.all(
    Object.entries(raw.flagged).map(([reason, packed]) => unpackSpans(packed, fs, reason)),
  );
  const runs = await unpackSpans(raw.runs, fs, "run");
  const inOrder = (spans) => spans.sort((a, b) => a.from - b.from);
  const medians = rowsOf(await unpackValues(composites.medians, scale), 2);
  const trend = {};
  for (const [name, packed] of Object.entries(raw.trend)) {
    trend[name] = await unpackValues(packed, name.startsWith("st") ? scale : 1);
  }
  return {
    ...raw,
    scale,
    seconds: raw.length / fs,
    height: raw.height * scale,
    beats: await unpackTimes(raw.intervals, fs),
    rrMs: await unpackValues(raw.rrMs),
    labels: await unpackValues(raw.labels),
    flagged: inOrder(flagged.flat()),
    runs,
    shaded: inOrder([...flagged.flat(), ...runs]),
    fibrillation: await unpackSpans(raw.fibrillation, fs, "fibrillation"),
    pauses: await unpackSpans(raw.pauses, fs, "pause"),
    strips: await unpackStrips(raw.strips, fs, scale),
    outline: outline && {
      from: (outline.bucket / 4 - 0.5) / fs,
      dt: outline.bucket / 2 / fs,
      traces: await Promise.all(outline.traces.map((each) => unpack(each, scale))),
    },
    gains: { ...gains, db: rowsOf(await unpackValues(gains.db), gains.edgesHz.length - 1) },
    trend,
    composites: {
      ...composites,
      spans: composites.spans.map((span) => span.map((sample) => sample / fs)),
      medians: medians.map((each) => rowsOf(each, composites.spans.length)),
      boundariesMs: rowsOf(await unpackValues(composites.boundariesMs), composites.spans.length),
    },
  };
}

/** The index of the first of the sorted values that is not below `value`. */
function lowerBound(sorted, value) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** A quantile of the values that are finite, or NaN. */
function quantile(values, share) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  return sorted.length ? sorted[Math.round(share * (sorted.length - 1))] : NaN;
}

/** Add a source's values to `line`: all of them, or each pixel's extremes in their order. */
function addPoints(line, source, row, from, to, pixelS) {
  const { counts, offset, step } = source.traces[row];
  const first = Math.max(Math.ceil((from - source.from) / source.dt - 1e-6), 0);
  const last = Math.min(Math.ceil((to - source.from) / source.dt - 1e-6), counts.length);
  const stride = Math.max(Math.floor(pixelS / source.dt), 1);
  const add = (i) => {
    line.x.push(source.from + i * source.dt);
    line.y.push(Number.isNaN(counts[i]) ? null : offset + step * counts[i]);
  };
  for (let start = first; start < last; start += stride) {
    let [low, high, lowest, highest] = [start, start, Infinity, -Infinity];
    for (let i = start, stop = Math.min(start + stride, last); i < stop; i++) {
      if (counts[i] < lowest) lowest = counts[(low = i)];
      if (counts[i] > highest) highest = counts[(high = i)];
    }
    add(Math.min(low, high));
    if (low !== high) add(Math.max(low, high));
  }
}

/** Add to `band` a shape around each unbroken run of the outline, from its lows to its highs. */
function addBand(band, outline, row, from, to) {
  const { counts, offset, step } = outline.traces[row];
  const width = 2 * outline.dt;
  const last = from < to ? Math.min(Math.ceil(to / width), counts.length / 2) : 0;
  for (let k = Math.max(Math.floor(from / width), 0); k < last; k++) {
    const [times, lows, highs] = [[], [], []];
    for (; k < last && !Number.isNaN(counts[2 * k]); k++) {
      const pair = [counts[2 * k], counts[2 * k + 1]].map((count) => offset + step * count);
      times.push(Math.max(k * width, from), Math.min((k + 1) * width, to));
      lows.push(Math.min(...pair), Math.min(...pair));
      highs.push(Math.max(...pair), Math.max(...pair));
    }
    if (!times.length) continue;
    band.x.push(...times, ...times.reverse(), null);
    band.y.push(...highs, ...lows.reverse(), null);
  }
}

/**
 * Row 0, 1 or 2 of a lead: a line where there are strips, and between them its outline as a band.
 * Joined by a line, the outline's extremes would look like flutter.
 */
function tracePoints(lead, row, from, to, pixelS) {
  const [line, band] = [{ x: [], y: [] }, { x: [], y: [] }];
  const { outline } = lead;
  if (outline && pixelS > 2 * outline.dt) {
    addPoints(line, outline, row, from, to, pixelS);
    return { line, band };
  }
  let done = from;
  for (const strip of lead.strips.filter((each) => each.to > from && each.from < to)) {
    if (outline) addBand(band, outline, row, done, strip.from);
    if (line.x.length) {
      line.x.push(done);
      line.y.push(null);
    }
    addPoints(line, strip, row, from, to, pixelS);
    done = strip.to;
  }
  if (outline) addBand(band, outline, row, done, Math.min(to, lead.seconds));
  return { line, band };
}

/** Shapes around the output in view, twice its expected error either way. */
function errorBand(lead, from, to, pixelS) {
  const band = { x: [], y: [] };
  const value = ({ counts, offset, step }, i) => offset + step * counts[i];
  for (const { error, traces, dt, from: start, to: stop } of lead.strips) {
    if (!error || stop <= from || start >= to) continue;
    const stride = Math.max(Math.floor(pixelS / dt), 1);
    const last = Math.min(Math.ceil((to - start) / dt), error.counts.length);
    for (let i = Math.max(Math.floor((from - start) / dt), 0); i < last; i += stride) {
      const [times, lows, highs] = [[], [], []];
      for (; i < last; i += stride) {
        let [low, high] = [Infinity, -Infinity];
        for (let k = i; k < Math.min(i + stride, last); k++) {
          low = Math.min(low, value(traces[1], k) - 2 * value(error, k));
          high = Math.max(high, value(traces[1], k) + 2 * value(error, k));
        }
        if (Number.isNaN(low)) break;
        times.push(start + i * dt);
        lows.push(low);
        highs.push(high);
      }
      if (!times.length) continue;
      band.x.push(...times, ...times.reverse(), null);
      band.y.push(...highs, ...lows.reverse(), null);
    }
  }
  return band;
}

/** The resolution in view, as a line at that height over `baseline`. */
function resolutionLine(lead, from, to, pixelS, baseline) {
  const line = { x: [], y: [] };
  for (const strip of lead.strips.filter((each) => each.to > from && each.from < to)) {
    addPoints(line, strip, RESOLUTION_ROW, from, to, pixelS);
    line.x.push(strip.to);
    line.y.push(null);
  }
  return { x: line.x, y: line.y.map((y) => (y === null ? y : baseline + y)), customdata: line.y };
}

/** Whether some of the span is only an outline, at a scale where that shows. */
function showsOutline({ outline, strips, seconds }, from, to, pixelS) {
  const isWhole = strips.some((each) => each.from <= from && Math.min(to, seconds) <= each.to);
  return !isWhole && pixelS <= 2 * outline.dt;
}

/** The spans in view, joined where less than a pixel lies between. */
function spansInView(all, from, to, pixelS) {
  const spans = [];
  for (const span of all) {
    if (span.to <= from || span.from >= to) continue;
    const last = spans.at(-1);
    if (last && span.from <= last.to + pixelS) {
      last.to = Math.max(last.to, span.to);
      last.reasons.add(span.reason);
    } else {
      const end = Math.max(span.to, span.from + pixelS);
      spans.push({ from: span.from, to: end, reasons: new Set([span.reason]) });
    }
  }
  return spans;
}

/** The mean gains in view, in columns at least a pixel wide. */
function gainColumns({ db, stepS }, from, to, pixelS) {
  const stride = Math.ceil(pixelS / stepS);
  const first = Math.max(Math.floor(from / stepS / stride), 0) * stride;
  const last = Math.min(Math.ceil(to / stepS), db[0].length);
  const count = Math.max(Math.ceil((last - first) / stride), 0);
  const mean = (row, start) => {
    let [sum, known] = [0, 0];
    for (let i = start; i < start + stride; i++) {
      if (Number.isFinite(row[i])) [sum, known] = [sum + row[i], known + 1];
    }
    return known ? sum / known : null;
  };
  return {
    x: Array.from({ length: count + 1 }, (_, k) => (first + k * stride) * stepS),
    z: db.map((row) => Array.from({ length: count }, (_, k) => mean(row, first + k * stride))),
  };
}
