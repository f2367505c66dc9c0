"""The page as a reader meets it, in Chromium with no network."""

import re
import shutil

import numpy as np
import pypdfium2
import pytest
from playwright.sync_api import sync_playwright

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.gains import GAIN_RANGE_DB, band_gains
from dfbank.io.formats import write
from dfbank.io.recording import Channel, Recording
from dfbank.report import page as page_module
from tests.api.test_measure import drawn, paroxysm

FS = 250
ECG, BEATS = synthetic_ecg(60, FS)
NOISY = ECG + np.repeat([0.03, 0.8, 0.03], [30 * FS, 10 * FS, 20 * FS]) * synthetic_noise(60, FS)
PIXELS_PER_MM = 96 / 25.4
DESKTOP = {"viewport": {"width": 1280, "height": 1600}}
PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
QUIET = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def show(browser, cli, tmp_path):
    """Report on a file, or on leads, and open the page. It must ask for nothing and not fail."""
    contexts, problems = [], []

    def open_page(source, *flags, screen=DESKTOP):
        contexts.append(context := browser.new_context(offline=True, **screen))
        if isinstance(source, list):
            write(Recording("rec", tuple(source), source[0].fs), tmp_path / "rec.npz", "npz")
            source = tmp_path / "rec.npz"
        status, _, errors = cli("report", source, "-o", path := tmp_path / "page.html", *flags)
        assert status == 0, errors
        page = context.new_page()
        page.on("pageerror", problems.append)
        page.on("dialog", problems.append)
        page.on("console", lambda line: line.type == "error" and problems.append(line.text))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or problems.append(r.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[aria-busy=false], #problem:not([hidden])")
        assert page.is_hidden("#problem"), page.inner_text("#problem")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not problems


def trace(page, name, plot="strip"):
    script = "([plot, name]) => byId(plot).data.find((each) => each.name === name)"
    found = page.evaluate(script, [plot, name])
    return np.array(found["x"], float), np.array(found["z" if "z" in found else "y"], float)


def in_view(page, plot="strip"):
    return page.evaluate("(plot) => byId(plot).layout.xaxis.range", plot)


def drag(page, plot, start, stop):
    box = page.locator(f"#{plot} .nsewdrag[data-subplot=xy2]").bounding_box()
    page.mouse.move(box["x"] + start * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + stop * box["width"], box["y"] + 50, steps=4)
    page.mouse.up()


def go_to(page, time):
    page.fill("#time", time)
    page.press("#time", "Enter")


def test_hopeless_noise_is_labelled(show):
    page = show([Channel("II", "mV", FS, ECG + 30 * (NOISY - ECG))])
    go_to(page, "0:29")
    assert "Not to be trusted: noise" in page.text_content("#strip")


def test_shows_the_samples_beats_and_flags_of_the_library(show):
    noisy = NOISY.copy()
    noisy[26 * FS : 27 * FS] = np.nan
    page = show([Channel("II", "uV", FS, 1000 * noisy + 7000)])
    go_to(page, "0:25")
    clean = dfbank.denoise(noisy, FS)
    for name, x in (("before", noisy + 7), ("after", clean), ("removed", noisy + 7 - clean)):
        times, values = trace(page, name)
        assert len(times) > 10 * FS
        np.testing.assert_allclose(values, x[np.rint(times * FS).astype(int)], atol=0.004)
    times, limit = (each[:-1] for each in trace(page, "resolution"))
    over = limit - dfbank.enhance(noisy, FS).resolution[np.rint(times * FS).astype(int)]
    assert np.nanmax(over) - np.nanmin(over) < 0.02 < 0.5 < np.nanmax(limit)
    assert abs(np.nanmedian(over)) < 0.15  # the baseline
    found, (start, stop) = dfbank.measure(noisy, FS), in_view(page)
    beats = found.beats["sample"] / FS
    np.testing.assert_allclose(trace(page, "beats")[0], beats[(beats >= start) & (beats < stop)])
    edges = trace(page, "not to be trusted")[0].reshape(-1, 6)[:, [0, 2]]
    seconds, trusted = np.arange(25.5, 36), dfbank.enhance(noisy, FS).trusted
    shaded = [any(a <= t <= b for a, b in edges) for t in seconds]
    assert shaded == list(~trusted[(seconds * FS).astype(int)])
    assert shaded[1:4:2] == [True, False]
    times, db = trace(page, "gains")
    gains = band_gains(noisy, clean, FS)
    expected = gains.db.clip(*GAIN_RANGE_DB)[8:, np.rint(times[:-1] / gains.step_s).astype(int)]
    np.testing.assert_allclose(db[8:], expected, atol=0.6)
    assert np.nanmin(expected) < -10
    assert np.nanmedian(trace(page, "heart rate", "trends")[1]) == pytest.approx(72, abs=1)
    lags, beat = trace(page, "After", "composite")
    assert abs(lags[beat.argmax()]) < 5
    assert beat.max() == pytest.approx(1.1, abs=0.1)
    times, st = trace(page, "ST", "trends")
    expected = found.trend["st"][times[np.isfinite(st)] // 10]
    np.testing.assert_allclose(st[np.isfinite(st)], expected, atol=0.001)
    marks = page.evaluate("byId('composite').layout.shapes.map((each) => each.x0)")
    assert marks[4] - marks[2] == pytest.approx(found.trend["qt_ms"].median(), abs=15)
    assert marks[5] == marks[3] + 60


def test_paper_is_25_mm_a_second_and_10_mm_a_millivolt_at_any_width(show):
    page = show([Channel("II", "mV", FS, NOISY)])
    for width in (1280, 700):
        page.set_viewport_size({"width": width, "height": 900})
        page.wait_for_function(f"() => byId('strip').layout.width === {width - 40}")
        box = page.locator("#strip .nsewdrag[data-subplot=xy2]").bounding_box()
        volts = np.ptp(page.evaluate("byId('strip').layout.yaxis2.range"))
        assert box["width"] / PIXELS_PER_MM / np.ptp(in_view(page)) == pytest.approx(25, rel=0.005)
        assert box["height"] / PIXELS_PER_MM / volts == pytest.approx(10, rel=0.005)


def test_mouse_keys_and_buttons_move_the_view(show):
    page = show([Channel("II", "mV", FS, NOISY), Channel("V5", "mV", FS, -NOISY)])
    paper = in_view(page)[1]
    drag(page, "strip", 0.25, 0.5)
    page.wait_for_function("() => view.seconds !== null")
    assert in_view(page) == pytest.approx([paper / 4, paper / 2], abs=0.05)
    page.keyboard.press("ArrowRight")
    assert in_view(page)[0] == pytest.approx(0.45 * paper, abs=0.05)
    drag(page, "trends", 0.5, 0.75)
    page.wait_for_function("() => view.trends !== null")
    assert in_view(page, "trends") == pytest.approx([30, 45], abs=0.3)
    frame = page.evaluate("byId('trends').layout.shapes[0]")
    assert [frame["x0"], frame["x1"]] == in_view(page)
    page.click("#whole")
    assert in_view(page) == in_view(page, "trends") == [0, 60]
    box = page.locator("#trends .nsewdrag[data-subplot=xy2]").bounding_box()
    page.mouse.click(box["x"] + 0.75 * box["width"], box["y"] + 20, delay=100)
    page.wait_for_function("() => view.seconds === null")
    assert np.mean(in_view(page)) == pytest.approx(45, abs=0.3)
    page.get_by_role("button", name="Most removed").click()
    assert np.mean(in_view(page)) == pytest.approx(35)
    first = trace(page, "before")[1]
    page.locator("#leads").get_by_role("button", name="V5").click()
    page.wait_for_selector("body[aria-busy=false]")
    np.testing.assert_allclose(trace(page, "before")[1], -first, atol=0.005)


def test_a_record_too_long_for_the_page_keeps_its_peaks_and_says_so(show, monkeypatch, tmp_path):
    most = len(page_module.get_plotlyjs().encode()) + 350_000
    monkeypatch.setattr(page_module, "MOST_BYTES", most)
    noisy = np.tile(NOISY, 20)
    spikes = np.arange(100, 1200, 120)
    noisy[spikes * FS + 1] = 9
    page = show([Channel("II", "mV", FS, noisy)], "--method", "wavelet")
    assert (tmp_path / "page.html").stat().st_size < most + 5000
    strips = page.evaluate("view.lead.strips.map((each) => [each.from, each.to])")
    at = next(t for t in spikes if not any(a - 7 < t < b + 7 for a, b in strips))
    go_to(page, start := "{}:{:02}".format(*divmod(at - 5, 60)))
    times, values = trace(page, "before outline")
    peak = np.nanargmax(values)
    assert (*times[peak : peak + 2], values[peak]) == pytest.approx((at, at, 9), abs=0.05)
    assert times[peak] <= at + 1 / FS < times[peak + 1]
    assert not len(trace(page, "before")[0])
    assert f"--start {start}" in page.inner_text("#detail")
    page.select_option("#gain", "10")
    assert "(outline only) runs off the paper" in page.text_content("#strip")
    page.click("#nearest")
    times, values = (each[20:-20] for each in trace(page, "before"))
    np.testing.assert_allclose(values, noisy[np.rint(times * FS).astype(int)], atol=0.004)
    assert page.is_hidden("#detail")
    assert "outline" not in page.text_content("#strip")


def test_a_ventricular_beat_is_labelled_where_a_normal_one_was_drawn_before(show):
    page = show([Channel("II", "mV", FS, NOISY)])
    labels = page.locator("#strip .textpoint")
    assert set(labels.all_text_contents()) == {"N"}
    page.evaluate("view.lead.labels.fill(2)")
    go_to(page, "0:12")
    assert labels.all_text_contents() == ["V"] * len(trace(page, "beats")[0])


def test_a_span_keeps_the_recordings_clock(show):
    page = show([Channel("II", "mV", FS, NOISY)], "--start", "0:41", "--duration", "15")
    times, values = trace(page, "before")
    np.testing.assert_allclose(values, NOISY[np.rint((41 + times) * FS).astype(int)], atol=0.004)
    assert page.inner_text("#facts").startswith("0:41 to 0:56")


def test_text_from_the_file_stays_text_and_private_text_stays_out(show, tmp_path):
    name = "ECG </script><!-- <b id=loose>$title &amp;"
    source = tmp_path / "<i id=loose>$style&lt;.tsv"
    lines = ["Name\tErika Mustermann", f"time [s]\t{name}"]
    lines += [f"{index / FS}\t{value}" for index, value in enumerate(NOISY[:2500])]
    source.write_text("\n".join(lines))
    page = show(source)
    assert (page.inner_text("h1"), page.inner_text("#leads")) == (source.stem, name)
    assert page.title().startswith(source.stem)
    assert not page.locator("#loose").count()
    assert "Mustermann" not in page.content()
    assert "not calibrated" in page.inner_text("#scale")


def test_leads_with_nothing_to_show(show):
    leads = {"I": np.full(500, np.nan), "II": np.full(500, 3.0), "III": NOISY[8000:8500]}
    page = show([Channel(name, "mV", FS, x) for name, x in leads.items()])
    for name in leads:
        page.locator("#leads").get_by_role("button", name=name, exact=True).click()
        page.wait_for_selector("body[aria-busy=false]")
        assert "Too few beats" in page.inner_text("#composite-help")
        if name != "III":  # which has two seconds of a real heart
            assert "unknown" in page.inner_text("#cards")
            assert "100.0%" in page.inner_text("#cards")


def shaded(page, name, plot="strip"):
    return trace(page, name, plot)[0].reshape(-1, 6)[:, [0, 2]]


def test_shows_the_models_error_its_doubt_and_a_run_as_a_run(show, eventful):
    page, result = show([Channel("II", "mV", FS, eventful)]), dfbank.enhance(eventful, FS)
    np.testing.assert_allclose(shaded(page, "ventricular run", "trends"), [[30, 38]], atol=0.4)
    np.testing.assert_allclose(shaded(page, "not to be trusted", "trends")[0], [10, 14], atol=1)
    assert page.evaluate("view.lead.flaggedSamples") == (~result.trusted).sum()
    assert np.nanmin(trace(page, "heart rate", "trends")[1]) > 60
    assert float(page.get_by_role("button", name="Longest RR").locator("b").inner_text()[:-2]) < 1
    go_to(page, "0:07")
    times, edges = (each[:-1].reshape(2, -1) for each in trace(page, "error"))
    at = np.rint(times[0] * FS).astype(int)  # a point stands for the samples up to the next
    top = np.maximum.reduceat(result.clean + 2 * result.error, at)
    bottom = np.minimum.reduceat(result.clean - 2 * result.error, at)
    np.testing.assert_allclose(edges[0, :-1], top[:-1], atol=0.01)
    np.testing.assert_allclose(edges[1, :0:-1], bottom[:-1], atol=0.01)
    page.get_by_role("button", name="Possible ventricular runs").click()
    assert "flutter or fibrillation: look at the trace" in page.text_content("#strip")
    assert page.is_visible("#own-doubt")
    assert page.is_hidden("#together")


def test_a_method_that_does_not_judge_has_no_band_but_runs_still_show(show, eventful):
    page = show([Channel("II", "mV", FS, eventful)], "--method", "wavelet")
    assert not len(trace(page, "error")[0])
    assert page.is_visible("#noise-alert")
    np.testing.assert_allclose(shaded(page, "ventricular run", "trends"), [[30, 38]], atol=0.4)
    assert not any(a < 34 < b for a, b in shaded(page, "not to be trusted", "trends"))


def test_the_leads_of_a_short_recording_are_shown_together(show):
    leads = np.outer([1, -2, 3], ECG[:2500])
    page = show([Channel(f"V{k + 1}", "mV", FS, x) for k, x in enumerate(leads)])
    shown = page.evaluate(
        "byId('all-leads').data.filter((x) => x.name === 'after').map((x) => x.y)"
    )
    clean = dfbank.denoise(leads, FS, joint=True)
    np.testing.assert_allclose([np.ptp(y) for y in shown], np.ptp(clean, axis=-1), rtol=0.02)
    page.locator("#lead-names").get_by_text("V3").click()
    page.wait_for_function("() => view.lead.name === 'V3'")


@pytest.mark.parametrize(("width", "paper"), [(500, "A4"), (1280, "A4"), (1900, "Letter")])
def test_printed_it_is_whole_and_true_to_scale(show, width, paper):
    """Spikes of 1 mV every second are measured in the PDF, at ten dots a millimetre."""
    spikes = np.tile(np.interp(np.arange(FS), [120, 125, 130], [0, 1, 0]), 30)
    page = show([Channel("V<5>", "mV", FS, spikes)], "--method", "highpass")
    page.set_viewport_size({"width": width, "height": 900})
    page.wait_for_function(f"() => byId('strip').layout.width === {min(width - 40, 1500)}")
    page.evaluate("COLOURS.before = '#00ff00'")
    seen, gaps, heights = in_view(page)[1], [], []
    for sheet in pypdfium2.PdfDocument(page.pdf(format=paper)):
        blue, green, red = np.moveaxis(sheet.render(254 / 72).to_numpy()[..., :3], -1, 0)
        if (is_trace := (green > 200) & (red < 90) & (blue < 90)).any():
            assert "V<5>: 25 mm/s, 10 mm/mV" in sheet.get_textpage().get_text_range()
            rows = np.flatnonzero(is_trace.any(1))
            tips = np.flatnonzero(np.diff(is_trace[rows[0] + 8].astype(int)) > 0)
            gaps += [*np.diff(tips[np.diff(tips, prepend=-99) > 20]), 250]
            heights.append(rows[-1] - rows[0])
    assert len(gaps) >= int(seen)
    np.testing.assert_allclose(gaps, 250, atol=1.5)
    np.testing.assert_allclose(heights, 103, atol=4)  # with the line's own width
    assert in_view(page)[1] == seen


def test_every_plot_names_its_lead_and_a_choice_shows_the_strip_at_a_gain_that_fits(show):
    page = show(
        [Channel("II", "mV", FS, NOISY), Channel("V5", "uV", FS, 1000 * (ECG + 9 * (NOISY - ECG)))]
    )
    page.set_viewport_size({"width": 1280, "height": 300})
    page.locator("#leads").get_by_role("button", name="V5").click()
    page.wait_for_function("() => view.lead.name === 'V5'")
    page.get_by_role("button", name="Most removed").click()
    assert abs(page.locator("#ecg").bounding_box()["y"]) < 20
    assert "runs off" not in page.text_content("#strip")
    assert "10 mm/mV" not in page.inner_text("#scale")
    for plot, title in (
        ("strip", "V5: after, 0:"),
        ("trends", "V5: ST level, mV"),
        ("composite", "V5: 0:30 to 0:40, mV"),
    ):
        assert title in page.text_content(f"#{plot}")


def test_the_trends_agree_with_the_figures_avoid_the_shade_and_zoom_out(show, eventful):
    page = show([Channel("II", "mV", FS, eventful)])
    times, bpm = trace(page, "heart rate", "trends")
    for name, value in (("Slowest rate", np.nanmin(bpm)), ("Fastest rate", np.nanmax(bpm))):
        assert f"{value:.0f} bpm" in page.get_by_role("button", name=name).inner_text()
    lines = [
        (a, b)
        for a, b, step in zip(times, times[1:], np.diff(bpm), strict=False)
        if np.isfinite(step)
    ]
    spans = [
        x for name in ("not to be trusted", "ventricular run") for x in shaded(page, name, "trends")
    ]
    assert (len(lines) > 0, len(spans) > 1) == (True, True)
    assert not any(a < stop and start < b for a, b in lines for start, stop in spans)
    drag(page, "trends", 0.5, 0.75)
    page.wait_for_function("() => view.trends !== null")
    box = page.locator("#trends .nsewdrag[data-subplot=xy2]").bounding_box()
    page.mouse.dblclick(box["x"] + 200, box["y"] + 30, delay=60)
    page.wait_for_function("() => view.trends === null", timeout=5000)
    assert in_view(page, "trends") == [0, 70]


def card(page, label):
    return page.locator("#cards .card").filter(has_text=label)


def test_clipped_beats_are_counted_named_on_hover_and_keep_their_rate(show):
    page = show([Channel("II", "mV", FS, ECG.clip(max=0.6))])
    assert (
        f"{len(BEATS)} of {len(BEATS)} beats clipped"
        in card(page, "Not to be trusted").inner_text()
    )
    np.testing.assert_allclose(trace(page, "heart rate", "trends")[1], [72] * 6, atol=2)
    assert not card(page, "Lowest ST").count()
    box = page.locator("#strip .nsewdrag[data-subplot=xy2]").bounding_box()
    page.mouse.move(
        box["x"] + BEATS[3] / FS / in_view(page)[1] * box["width"], box["y"] + 0.85 * box["height"]
    )
    page.wait_for_selector("#strip .hovertext:has-text('Not to be trusted: clipped')")


def test_a_clear_stretch_amid_artefact_supplies_no_figure(show):
    slow = np.repeat(ECG[: 6 * FS], 2)
    noise = 8 * synthetic_noise(40, FS)[: 39 * FS] + np.random.default_rng(0).normal(size=39 * FS)
    page = show([Channel("II", "mV", FS, np.r_[ECG, noise, slow, noise])])
    assert np.nanmin(trace(page, "heart rate", "trends")[1]) < 45
    assert float(card(page, "Slowest rate").locator("b").inner_text()[:-4]) > 65
    assert float(card(page, "Longest RR").locator("b").inner_text()[:-2]) < 1
    assert "\u00b1 0.0" in card(page, "Lowest ST").inner_text()


def test_each_card_names_its_lead_and_hides_no_beat_and_no_other_lead(show):
    page = show([Channel("I", "mV", FS, ECG[:2500]), Channel("V3", "mV", FS, np.zeros(2500))])
    *own, others = sorted(page.locator("#cards .card").all_inner_texts())
    assert all(text.startswith("I: ") for text in own)
    assert others.split("\n") == ["Other leads: mostly not to be trusted", "V3"]


def test_untrusted_ventricular_beats_are_not_left_out_silently(show):
    lead = drawn(np.cumsum([0.9, 0.9, 0.9, 0.5, 1.3] * 6), 28, wide=range(3, 30, 5))
    page = show([Channel("II", "mV", FS, lead.clip(min=-1.1))])
    assert card(page, "Ventricular beats").inner_text().endswith("0\nand 6 not to be trusted")


def test_atrial_fibrillation_has_a_card_and_a_label(show):
    page = show([Channel("II", "mV", FS, paroxysm())])
    card(page, "Possible atrial fibrillation").click()
    assert np.mean(in_view(page)) == pytest.approx(30, abs=4)
    assert "Possible atrial fibrillation" in page.text_content("#strip")


def test_a_card_goes_round_its_spans_even_at_the_ends(show):
    lead = ECG.copy()
    for start in (1, 30, 58):
        lead[start * FS : (start + 1) * FS] = np.nan
    page, seen = show([Channel("II", "mV", FS, lead)]), []
    for _ in range(4):
        card(page, "Not to be trusted").click()
        seen.append(int(np.mean(in_view(page)) // 20))
    assert seen == [1, 2, 0, 1]


def test_zooming_does_not_change_the_printed_scale_and_each_sheet_names_the_record(show):
    page = show([Channel("II", "mV", FS, NOISY)], "--method", "highpass")
    for button, speed in (("#closer", 50), ("#wider", 25)):
        page.click(button)
        sheets = [x.get_textpage().get_text_range() for x in pypdfium2.PdfDocument(page.pdf())]
        assert set(re.findall(r"rec, II: ([\d.]+) mm/s", " ".join(sheets))) == {str(speed)}
        assert [bool(re.search(r"\brec\b", text)) for text in sheets] == [True] * len(sheets)
        assert "II: Median rate" in sheets[0]


def test_on_a_phone_a_swipe_scrolls_and_no_text_is_cut_off(show, eventful):
    page = show([Channel("A lead with a long name", "mV", FS, eventful)], screen=PHONE)
    card(page, "Possible ventricular runs").click()
    page.select_option("#gain", "40")
    page.click("#later")
    assert "ventricular" in page.text_content("#strip")
    boxes = [each.bounding_box() for each in page.locator("main .annotation").all()]
    assert all(0 <= box["x"] <= box["x"] + box["width"] <= 371 for box in boxes)
    before, top = in_view(page), page.evaluate("scrollY")
    touch = page.context.new_cdp_session(page)
    for kind, heights in (("Start", [600]), ("Move", range(580, 300, -20)), ("End", [None])):
        for y in heights:
            points = [{"x": 260 - y / 5, "y": y}] if y else []
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    page.wait_for_function(f"() => scrollY > {top + 100}", timeout=5000)
    assert in_view(page) == before
