"""The report's picture, and its size and speed on 24 hours. It needs the dev extra and Chromium."""

import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from experiment import Experiment, measure
from playwright.sync_api import Page, sync_playwright

from dfbank.data.databases.physionet import read_noise, read_record, record_path
from dfbank.io.formats import write
from dfbank.io.recording import Channel, Recording
from dfbank.rates import FS

GAIN = 200
CLICKS = 11
# The second frame starts once the first has been painted.
TIMED_CLICK = """async (id) => {
  const start = performance.now();
  byId(id).click();
  for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
  return (performance.now() - start) / 1000;
}"""


def write_day(data: Path, path: Path) -> None:
    """MIT-BIH's 48 records end to end, and as a third lead the first with electrode motion."""
    names = sorted(header.stem for header in (data / "mitdb").glob("*.hea"))
    first, second = np.hstack([read_record(data, "mitdb", name).leads for name in names])
    noise = np.resize(read_noise(data, "train")["em"][0], len(first))
    leads = {"I": first, "II": second, "III": np.round(GAIN * (first + 0.3 * noise)) / GAIN}
    channels = tuple(Channel(name, "mV", FS, x, GAIN) for name, x in leads.items())
    write(Recording(path.stem, channels, FS), path, "wfdb")


def open_page(page: Page, path: Path) -> float:
    start = time.perf_counter()
    page.goto(path.as_uri())
    page.wait_for_selector("body[aria-busy=false]")
    return time.perf_counter() - start


def click_s(page: Page, button: str) -> float:
    return statistics.median(page.evaluate(TIMED_CLICK, button) for _ in range(CLICKS))


def main() -> None:
    experiment = Experiment(__file__, __doc__)
    program = shutil.which("chromium") or sys.exit("This needs chromium on the PATH.")
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=["--disable-background-networking"]
        )
        page = browser.new_page(offline=True, viewport={"width": 1200, "height": 900})
        write_day(experiment.data, day := Path(scratch, "day.hea"))
        rows = []
        for record in (record_path(experiment.data, "nstdb", "119e06"), day):
            path = Path(scratch, f"{record.stem}.html")
            costs = [
                cost
                for command, out in (("report", path), ("denoise", Path(scratch, "out")))
                for cost in measure("-m", "dfbank", command, record, "-o", out, "--device", "cpu")
            ]
            times = [open_page(page, path), click_s(page, "later"), click_s(page, "whole")]
            rows.append([record.stem, path.stat().st_size / 1e6, *costs, *times])
        headings = ["Record", "MB", "Report, s", "Its peak MB", "Denoise, s", "Its peak MB"]
        headings += ["Open, s", "Step, s", "Whole record, s"]
        experiment.table("Reports", headings, rows)

        open_page(page, Path(scratch, "119e06.html"))
        page.fill("#time", "24:55")
        page.press("#time", "Enter")
        page.screenshot(path=experiment.out / "report.png", full_page=True)


if __name__ == "__main__":
    main()
