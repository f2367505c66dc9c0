// On paper: the page at a width that A4 and Letter both hold, so that no browser shrinks it.
// The strip in view is cut into as many as it takes to keep its scale.

const MOST_SHEETS = 12;

function beginPrinting() {
  if (!view.lead || view.onScreen) return;
  const { lead, from, seconds } = view;
  const to = Math.min(from + viewSeconds(), Math.max(lead.seconds, from + 0.1));
  const gain = Number(byId("gain").value);
  const pixelS = viewSeconds() / stripPixels();
  view.onScreen = { from, seconds };
  document.body.classList.add("printing");
  drawTrends(lead, view.trends ?? [0, lead.seconds]);
  frameTrends(from, to);
  drawComposite(lead, (from + to) / 2);
  drawAllLeads();
  const each = seconds >= lead.seconds ? seconds : pixelS * stripPixels();
  const count = Math.min(Math.ceil((to - from) / each - 1e-6), MOST_SHEETS);
  for (let k = 0; k < count; k++) {
    const [sheet, caption, plot] = ["figure", "figcaption", "div"].map((tag) => element(tag, ""));
    sheet.append(caption, plot);
    byId("sheets").append(sheet);
    const used = drawStrip(plot, lead, from + k * each, from + (k + 1) * each, gain);
    caption.textContent = `${RECORD_NAME}, ${lead.name}: ${describeScale(lead, each, used)}`;
  }
}

function endPrinting() {
  if (!view.onScreen) return;
  for (const plot of byId("sheets").querySelectorAll("figure > div")) Plotly.purge(plot);
  byId("sheets").replaceChildren();
  document.body.classList.remove("printing");
  Object.assign(view, view.onScreen, { onScreen: null });
  showAll();
  drawAllLeads();
}

window.addEventListener("beforeprint", beginPrinting);
window.addEventListener("afterprint", endPrinting);
