// The figures at the top of the page. Each names the lead that it describes.

const counted = (number) => number.toLocaleString("en");
const percent = (share) => `${share > 0 && share < 0.001 ? "under 0.1" : (100 * share).toFixed(1)}%`;
const totalSeconds = (spans) => spans.reduce((sum, { from, to }) => sum + to - from, 0);

function card(owner, label, value, { remark = "", onclick = null, kind = "" } = {}) {
  const box = element(onclick ? "button" : "div", `${owner}: ${label}`, onclick);
  box.className = `card ${kind}`;
  box.append(element("b", value), remark);
  return box;
}

function goTo(time) {
  jumpTo(time);
  revealStrip();
}

/** What a click does: go to the next of the spans, and after the last to the first. */
function toNext(spans) {
  let [latest, centre] = [-1, NaN];
  const next = () => {
    // Near either end the view cannot centre on a span, so the view alone cannot tell which is next.
    const isStill = viewCentre() === centre;
    const after = isStill ? latest + 1 : spans.findIndex(({ from }) => from > viewCentre());
    latest = Math.max(after, 0) % spans.length;
    goTo(spans[latest].from);
    centre = viewCentre();
  };
  return spans.length ? next : null;
}

/** For each reason, how much of the lead it concerns. */
function reasonsOf(lead) {
  const phrases = Object.entries(lead.flaggedBeats).flatMap(([reason, beats]) => {
    const seconds = totalSeconds(lead.flagged.filter((each) => each.reason === reason));
    if (!seconds) return [];
    if (reason !== "clipped") return `${reason} ${percent(seconds / lead.seconds)}`;
    return `${counted(beats)} of ${counted(lead.beats.length)} beats clipped`;
  });
  const inRuns = lead.flaggedSamples / lead.length - totalSeconds(lead.flagged) / lead.seconds;
  if (inRuns > 0.001) phrases.push(`noise in pink spans ${percent(inRuns)}`);
  return phrases.join(", ");
}

function momentCard(lead, { label, time_s: time, value, unit, error }) {
  const onclick = () => goTo(time);
  if (unit) return card(lead.name, label, `${value.toFixed(unit === "s" ? 2 : 0)} ${unit}`, { onclick });
  const remark = `\u00b1 ${amplitude(lead, 2 * error * lead.scale)}`;
  return card(lead.name, label, amplitude(lead, value * lead.scale), { remark, onclick });
}

/** The other leads that are mostly shaded, which the figures of this one would hide. */
function otherLeadsCard(lead) {
  const poor = CONTENT.leads.filter((x) => x.intervals !== lead.intervals && x.flaggedSamples > x.length / 2);
  const names = poor.map(({ name }) => name).join(", ");
  return poor.length ? [card("Other leads", "mostly not to be trusted", names, { kind: "flag" })] : [];
}

function leadCards(lead) {
  const own = (...parts) => card(lead.name, ...parts);
  const episodes = (label, spans) => {
    const value = `${spans.length}, for ${totalSeconds(spans).toFixed(0)} s`;
    return spans.length ? [own(label, value, { onclick: toNext(spans), kind: "run" })] : [];
  };
  const [untrusted, changed] = [lead.untrustedVentricularBeats, lead.mostChanged / lead.fs];
  return [
    own("Beats", counted(lead.beats.length)),
    own("Ventricular beats", counted(lead.ventricularBeats), {
      remark: untrusted ? `and ${counted(untrusted)} not to be trusted` : "",
    }),
    own("Median rate", lead.usualBpm ? `${lead.usualBpm.toFixed(0)} bpm` : "unknown", {
      remark: `from ${(100 * lead.rateCoverage).toFixed(0)}% of the time`,
    }),
    own("Not to be trusted", percent(lead.flaggedSamples / lead.length), {
      remark: reasonsOf(lead),
      onclick: toNext(lead.flagged),
    }),
    ...otherLeadsCard(lead),
    ...episodes("Possible ventricular runs", lead.runs),
    ...episodes("Possible atrial fibrillation", lead.fibrillation),
    ...episodes("Pauses", lead.pauses),
    own("Most removed", clock(changed), { onclick: () => goTo(changed) }),
    ...lead.moments.map((each) => momentCard(lead, each)),
  ];
}
