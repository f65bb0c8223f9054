"""Each kind of report, opened in headless Chromium."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

PAPER = str(Path(__file__).parents[2] / "configs/paper-case1.toml")
SCRIPT = "<script>alert(1)</script>"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)


@pytest.fixture
def look(browser):
    """Opens page.html, and checks that it asks for nothing and complains of nothing."""

    def open_page():
        page, events, address = browser.new_page(), [], Path("page.html").resolve().as_uri()
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(str(error)))
        page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url == address or events.append(request.url))
        page.goto(address, wait_until="networkidle")
        assert events == [] and page.locator("script").count() == 0
        return page

    return open_page


@pytest.mark.parametrize(
    ("command", "plots", "labels"),
    [
        ("demo", 10, ["Current (A)", "Voltage (V)", "Autocorrelation", "Re Z (mΩ)", "Frequency (Hz)"]),
        ("demo --config paper.toml", 15, ["Branches n"]),
        ("fit log.csv --eis eis.csv", 10, ["with OCV slope", "Residual (mV)"]),
        ("compare log.csv", 2, ["Evaluations", "Time in the solver (ms)", "trust-region"]),
        ("study --runs 30", 3, ["Error of CPE1.Q (%)", "Cramér-Rao bound"]),
        ("track log.csv --window 1h", 3, ["R0 (mΩ)", "Time (h)"]),
        ("track log.csv --soc-step 0.02 --capacity 60 --soc0 0.55", 3, ["State of charge"]),
        ("track pack.csv --window 1h", 7, ["range of the cells", "Cell"]),
        ("track pack.csv --window 3h", 7, ["95 % interval", "Cell"]),
    ],
)
def test_each_report_draws_its_plots(cli, look, command, plots, labels):
    cli("synth --out log.csv")
    cli("synth --out pack.csv --cells 6")
    shutil.copy(PAPER, "paper.toml")
    Path("eis.csv").write_text("0.1,0.0015,-0.0001\n0.001,0.002,-0.0006\n")
    cli(f"{command} --report page.html")
    page = look()
    figures = page.locator("figure svg").all()
    assert len(figures) == plots
    for figure in figures:
        assert figure.bounding_box()["height"] > 150
        # Data are drawn in colour or thick; the axes and the grid are neither.
        assert figure.locator(":is(polyline, rect, circle):not([stroke-width='2'])").count() > 0
    assert page.locator("table").bounding_box()["y"] < figures[0].bounding_box()["y"]
    assert all(label in page.text_content("body") for label in labels)


def test_a_track_leads_with_its_verdict_and_folds_its_notes_away(cli, look):
    cli("synth --out log.csv --duration 6d --set synth.step_s=30 --set synth.warming_c=9")
    header, *rows = Path("log.csv").read_text().splitlines()
    dated = (f"{1741939200 + int(time)},{rest}" for time, rest in (row.split(",", 1) for row in rows))
    Path("log.csv").write_text("\n".join([header, *dated]))
    cli("track log.csv --window 1d --report page.html")
    page = look()
    heights = [page.locator(part).first.bounding_box()["y"] for part in (".verdict", ".warnings", "table", "figure")]
    assert heights == sorted(heights) and "From 2025-03-14 to 2025-03-20" in page.text_content(".verdict")
    assert not page.get_by_text("no OCV curve was given").is_visible() and "no OCV" in page.text_content("details")
    plots = page.locator("figure svg").all()
    assert "Temperature (C)" in plots[0].text_content()
    assert len({plot.get_by_text("16 Mar").bounding_box()["x"] for plot in plots}) == 1 < len(plots)


CYCLES = "--duration 6d --set synth.step_s=60 --set synth.cycle_depth=0.4"


def test_a_health_report_leads_with_what_an_owner_needs(cli, look):
    cli(f"synth --out log.csv {CYCLES}")
    header, *rows = Path("log.csv").read_text().splitlines()
    dated = (f"{1741939200 + int(time)},{rest}" for time, rest in (row.split(",", 1) for row in rows))
    Path("log.csv").write_text("\n".join([header, *dated]))
    Path("ocv.csv").write_text("soc,ocv\n0,3.18\n1,4.18\n")
    health = cli("health log.csv --ocv ocv.csv --capacity 75 --report page.html")
    page = look()
    # The first table has the finding that the state of health is below 80 %.
    assert "capacity" in page.locator("table").first.text_content()
    parts = ("h1", ".verdict", ".tile.main", "table", "figure", "h2.part", "h2.part ~ * table")
    heights = [page.locator(part).first.bounding_box()["y"] for part in parts]
    assert heights == sorted(heights) and "14 March 2025 to 20 March 2025" in page.text_content("body")
    assert page.text_content(".tile.main b") == f"{health['soh_pct']:.0f} %"
    plots = [plot.text_content() for plot in page.locator("figure svg").all()]
    assert len(plots) == 5 and "Capacity (Ah)" in plots[0] and "16 Mar" in plots[0] and "full cycles" in plots[1]
    # The resistance is constant, and its axis must not magnify the scatter.
    ticks = [float(text) for text in page.locator("figure svg").nth(2).locator("[text-anchor=end]").all_text_contents()]
    assert max(ticks) > 1.3 * min(ticks)
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_relative_capacity_is_drawn_in_percent_and_its_name_shows_as_text(cli, look):
    name = "<img src=x onerror=alert(1)><script>alert(1)"
    cli(f"synth {CYCLES} --out", name)
    cli("health --report page.html", name)
    page = look()
    assert name in page.text_content("h1") and "not known" in page.text_content(".tiles")
    assert all(label in page.text_content("body") for label in ("Capacity (% of the start)", "Charge cycled (Ah)"))


@pytest.mark.parametrize("command", ["fit", "track --window 1h", "compare"])
def test_a_files_name_shows_as_text(cli, look, command):
    # A file's name cannot hold the closing tag's slash.
    name = "<img src=x onerror=alert(1)><script>alert(1)"
    cli("synth --out", name)
    cli(f"{command} --report page.html", name)
    assert name in look().text_content("h1")


def test_a_columns_name_shows_as_text(cli, look):
    cli("synth --out pack.csv --cells 24 --set synth.outlier={cell=2,factor.R0=1.5}")
    Path("pack.csv").write_text(Path("pack.csv").read_text().replace("cell_2_v", SCRIPT))
    cli("track pack.csv --window 1h --voltage-column * --voltage-unit V --report page.html")
    assert SCRIPT in look().text_content("figcaption")
    cli("fit pack.csv --voltage-unit V --report page.html --voltage-column", SCRIPT)
    assert SCRIPT in look().text_content("dl")
