// The page's text and controls, and the view that the plots share.

const GAINS_MM = [2.5, 5, 10, 20, 40];
const SHORTEST_VIEW_S = 0.4;

// `seconds` is null at paper speed, which then follows the window's width.
const view = { lead: null, from: 0, seconds: null, trends: null, isGainChosen: false, onScreen: null };

const viewSeconds = () => view.seconds ?? paperSeconds();
const viewCentre = () => view.from + viewSeconds() / 2;

function element(tag, text, onclick = null) {
  return Object.assign(document.createElement(tag), { textContent: text, onclick });
}

/** Go somewhere else. Unless the reader has chosen a gain, it becomes one that fits there. */
function jumpTo(centre, seconds = null) {
  show(centre, seconds, !view.isGainChosen);
}

function revealStrip() {
  const { top } = byId("ecg").getBoundingClientRect();
  if (top < 0 || top > window.innerHeight / 2) byId("ecg").scrollIntoView();
}

function describeScale(lead, seconds, gain) {
  const speed = stripPixels() / PIXELS_PER_MM / seconds;
  const [across, up] = [speed, gain].map((each) => Number(each.toPrecision(3)));
  const unit = lead.toMillivolts ? "mV" : `${lead.unit || "unit"}, not calibrated`;
  return `${across} mm/s, ${up} mm/${unit}`;
}

function show(centre, seconds = view.seconds, fitsGain = false) {
  const { lead } = view;
  const longest = Math.max(lead.seconds, paperSeconds());
  view.seconds = seconds && Math.min(Math.max(seconds, SHORTEST_VIEW_S), longest);
  if (Math.abs(viewSeconds() / paperSeconds() - 1) < 1e-6) view.seconds = null;
  view.from = Math.max(Math.min(centre - viewSeconds() / 2, lead.seconds - viewSeconds()), 0);
  const [from, to] = [view.from, view.from + viewSeconds()];
  if (fitsGain) byId("gain").value = fittingGain(lead, from, to);
  const gain = drawStrip("strip", lead, from, to, Number(byId("gain").value));
  frameTrends(from, to);
  drawComposite(lead, viewCentre());
  byId("scale").textContent = describeScale(lead, viewSeconds(), gain);
  describeDetail(from, to);
}

/** Draw everything anew, the trends over `span` or else over the whole record. */
function showAll(span = view.trends, fitsGain = false) {
  view.trends = span;
  drawTrends(view.lead, span ?? [0, view.lead.seconds]);
  show(viewCentre(), view.seconds, fitsGain);
}

function describeDetail(from, to) {
  const { outline } = view.lead;
  byId("detail").hidden = !showsOutline(view.lead, from, to, (to - from) / stripPixels());
  if (byId("detail").hidden) return;
  byId("detail-text").textContent =
    `Outline only: the lowest and highest value of each ${Math.round(2000 * outline.dt)} ms. ` +
    `For every sample here, run dfbank report with --start ${clock(from)} --duration 10:00.`;
}

function showNearestStrip() {
  const centres = view.lead.strips.map((each) => (each.from + each.to) / 2);
  const distance = (time) => Math.abs(time - viewCentre());
  const index = centres.reduce((best, t, k) => (distance(t) < distance(centres[best]) ? k : best), 0);
  const { from, to } = view.lead.strips[index];
  show(centres[index], to - from < paperSeconds() ? 0.999 * (to - from) : null);
}

function describeLead(lead) {
  byId("cards").replaceChildren(...leadCards(lead));
  byId("own-doubt").hidden = !lead.isJudged;
  byId("noise-alert").hidden = lead.isJudged;
  byId("facts").textContent =
    `${clock(0)} to ${clock(lead.seconds)} at ${Number(lead.fs.toPrecision(6))} Hz, ` +
    `denoised by ${CONTENT.method} (dfbank ${CONTENT.version})`;
  byId("window").textContent = lead.windowS;
}

function offerGains(lead) {
  const label = (mm) => (lead.toMillivolts ? `${mm} mm/mV` : `\u00d7${mm / 10}`);
  const offers = GAINS_MM.map((mm) => new Option(label(mm), mm));
  byId("gain").replaceChildren(...offers, new Option("Fit", 0));
}

async function selectLead(index, reveals = true) {
  document.body.ariaBusy = "true";
  [...byId("leads").children].forEach((button, k) => (button.ariaPressed = String(k === index)));
  const lead = await openLead(CONTENT.leads[index]);
  if (byId("leads").children[index].ariaPressed !== "true") return; // a later click has won
  view.lead = lead;
  describeLead(lead);
  offerGains(lead);
  view.isGainChosen = false;
  showAll(view.trends, true);
  if (reveals) revealStrip();
  document.body.ariaBusy = "false";
}

function connectControls() {
  const actions = {
    earlier: () => show(viewCentre() - 0.8 * viewSeconds()),
    later: () => show(viewCentre() + 0.8 * viewSeconds()),
    closer: () => show(viewCentre(), viewSeconds() / 2),
    wider: () => show(viewCentre(), viewSeconds() * 2),
    paper: () => show(viewCentre(), null),
    whole: () => {
      view.seconds = view.lead.seconds;
      showAll(null);
    },
    nearest: showNearestStrip,
  };
  for (const [id, action] of Object.entries(actions)) byId(id).onclick = action;
  const keys = { ArrowLeft: "earlier", ArrowRight: "later", "+": "closer", "-": "wider" };
  document.onkeydown = (event) => {
    const isTaken = event.ctrlKey || event.metaKey || event.altKey;
    if (!isTaken && !event.target.matches("input, select")) actions[keys[event.key]]?.();
  };
  window.onresize = () => {
    if (view.onScreen) return;
    showAll();
    drawAllLeads();
  };
  byId("gain").onchange = () => {
    view.isGainChosen = true;
    show(viewCentre());
  };
  byId("jump").onsubmit = (event) => {
    event.preventDefault();
    const time = byId("time").value.split(":").reduce((sum, part) => 60 * sum + Number(part), 0);
    jumpTo(time - CONTENT.startS + paperSeconds() / 2);
  };
  byId("strip").on("plotly_relayout", (change) => {
    const dragged = draggedSpan(change);
    if (dragged) show((dragged[0] + dragged[1]) / 2, dragged[1] - dragged[0]);
  });
  // Plotly takes any swipe for a drag to zoom. A finger scrolls the page, and a tap still clicks.
  for (const plot of ["strip", "trends", "composite"]) {
    const keep = (event) => event.stopPropagation();
    byId(plot).addEventListener("touchstart", keep, { capture: true, passive: true });
  }
  byId("strip").on("plotly_doubleclick", actions.paper);
  byId("trends").on("plotly_relayout", (change) => {
    const dragged = draggedSpan(change);
    if (dragged) showAll(dragged);
  });
  // Plotly loses count of the clicks when the first one has redrawn the plot.
  const onSecondClick = ({ detail }) => detail === 2 && setTimeout(() => showAll(null));
  for (const kind of ["mousedown", "dblclick"]) byId("trends").addEventListener(kind, onSecondClick, true);
  byId("trends").on("plotly_click", ({ points }) => {
    const point = points.find((each) => each.data.name === "target") ?? points[0];
    jumpTo(point.x, viewSeconds() < view.lead.seconds / 2 ? view.seconds : null);
  });
}

const RECORD_NAME = document.querySelector("h1").textContent;
for (const title of document.querySelectorAll("h2")) title.dataset.record = RECORD_NAME;
byId("notes").append(...CONTENT.notes.map((note) => element("li", note)));
byId("leads").append(
  ...CONTENT.leads.map((lead, index) => element("button", lead.name, () => selectLead(index))),
);
drawAllLeads()
  .then(() => selectLead(0, false))
  .then(connectControls)
  .catch((error) => {
    byId("problem").hidden = false;
    byId("problem").textContent = `This page could not be drawn (${error}): try a newer browser.`;
    throw error;
  });
