"""Times ecmfit beside the SciPy baselines, on the same data in the same run. `scripts/bench` runs it."""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from baselines import Data, branch_search, fft_fit

PAPER = str(Path(__file__).parent.parent / "configs/paper-case1.toml")

Timer = Callable[[], float]


def ecmfit(*arguments: str, threads: int = 1) -> dict[str, Any]:
    command = [sys.argv[1], *arguments, "--json", "--timing", "--threads", str(threads)]
    document: dict[str, Any] = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    return document


def ours(*arguments: str, threads: int = 1) -> Timer:
    """`timing.estimate_s` of a new process, with cold caches."""
    return lambda: float(ecmfit(*arguments, threads=threads)["timing"]["estimate_s"])


def processor_time(*arguments: str) -> Timer:
    """Of a whole command, in all of its threads."""

    def timer() -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([sys.argv[1], *arguments], check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    return timer


def peak_megabytes(*arguments: str) -> float:
    """Of a whole command, by GNU time. A child of this process would count Python's memory as its own."""
    command = ["/usr/bin/time", "--format", "%M", sys.argv[1], *arguments]
    messages = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    kibibytes = int(messages.splitlines()[-1])
    return kibibytes * 1024 / 1e6


def theirs(baseline: Callable[[Data], list[float]], log: str, *flags: str) -> Timer:
    """Times a baseline, after checking that it finds what ecmfit does with `flags`."""
    data = Data.read(log)
    expected = [parameter["value"] for parameter in ecmfit("fit", log, *flags)["parameters"].values()]
    for found, value in zip(baseline(data), expected, strict=True):
        if abs(found / value - 1) > 2e-3:
            raise SystemExit(f"{baseline.__name__} found {found}, and ecmfit {value}")

    def timer() -> float:
        start = time.perf_counter()
        baseline(data)
        return time.perf_counter() - start

    return timer


def show(title: str, first: Timer, second: Timer, repeats: int) -> None:
    """The two take turns, so that a busy machine slows both."""
    times = [(first(), second()) for _ in range(repeats)]
    a, b = (statistics.median(column) for column in zip(*times, strict=True))
    print(f"{title:50} {1e3 * a:10.2f} ms {1e3 * b:10.2f} ms {a / b:8.1f} x", flush=True)


def show_memory(title: str, first_mb: float, second_mb: float) -> None:
    print(f"{title:50} {first_mb:10.2f} MB {second_mb:10.2f} MB {first_mb / second_mb:8.1f} x", flush=True)


def show_health(month: str, days: str, outside: str | None) -> None:
    """The limit of each ratio is in its title."""
    if outside:
        cell = f"{outside}/ageing/nasa-B0005.csv.gz"
        title = "B0005, processor: health / inspect (at most 20)"
        show(title, processor_time("health", cell), processor_time("inspect", cell), 9)
    curve = ("--set", "cell.ocv=[[0, 3.18], [1, 4.18]]", "--capacity", "60")
    longer = ("health", month, *curve)
    shorter = ("health", days, *curve)
    show("health, processor: 30 days / 3 days (at most 12)", processor_time(*longer), processor_time(*shorter), 5)
    show_memory("health, peak memory: 30 days / 3 days (at most 3)", peak_megabytes(*longer), peak_megabytes(*shorter))


def show_soc(folder: str, month: str, days: str, outside: str | None) -> None:
    """On one thread, with reading the log and writing every row."""
    model = f"{folder}/soc.json"
    table = ("--out", f"{folder}/soc.csv")

    def show_speed(title: str, log: str) -> None:
        runs = [ecmfit("soc", model, log, *table) for _ in range(5)]
        seconds = statistics.median(run["timing"]["estimate_s"] for run in runs)
        print(f"{title:50} {runs[0]['samples'] / seconds:10.0f} rows/s", flush=True)

    curve = ("--set", "cell.ocv=[[0, 3.18], [1, 4.18]]", "--capacity", "60", "--soc0", "0.55")
    ecmfit("calibrate", days, *curve, "--until", "1d", "--save", model)
    show_speed("soc: 3 days (at least 200,000)", days)
    megabytes = [peak_megabytes("soc", model, log, *table) for log in (month, days)]
    show_memory("soc, peak memory: 30 days / 3 days", *megabytes)
    if outside:
        cycles = Path(outside, "panasonic/temperature")
        logs = [str(log) for cycle in ("LA92", "Cycle_1") for log in sorted(cycles.glob(f"*-{cycle}.csv.gz"))]
        cell = ("--ocv", f"{outside}/panasonic/ocv.csv", "--capacity", "2.995", "--soc0", "1")
        ecmfit("calibrate", *logs, *cell, "--save", model, threads=2)
        show_speed("soc: Panasonic's Cycle_4 at 25 C", str(cycles / "25C-Cycle_4.csv.gz"))


def keep_bursts(log: Path) -> None:
    """Leaves what a logger writes that wakes for a minute every quarter of an hour."""
    header, *rows = log.read_text().splitlines(keepends=True)
    log.write_text(header + "".join(row for second, row in enumerate(rows) if second % 900 < 60))


def main(folder: str) -> None:
    def synth(name: str, *flags: str) -> str:
        ecmfit("synth", "--out", f"{folder}/{name}.csv", *flags)
        return f"{folder}/{name}.csv"

    outside = os.environ.get("ECMFIT_DATA")
    log = f"{outside}/reference/fcr-3h.csv" if outside else synth("paper", "--config", PAPER)
    print(f"the paper's problem: {Path(log).name}")
    paper = ("--config", PAPER)
    show("branch search: SciPy / ecmfit", theirs(branch_search, log, *paper), ours("fit", log, *paper), 7)
    exact = (*paper, "--set", "model.ladder=grid", "--set", "model.discretisation=hold")
    show("one fit: SciPy FFT / ecmfit's default", theirs(fft_fit, log, *exact), ours("fit", log), 41)

    one, pack = synth("one"), synth("pack", "--cells", "96")
    window = ("--window", "3h")
    show("track: 96 cells / one", ours("track", pack, *window), ours("track", one, *window), 21)
    for car in (f"{outside}/cars/car{number}.zip" for number in (1, 3) if outside):
        daily = processor_time("track", car, "--window", "1d")
        show(f"{Path(car).name}, processor time: track / inspect", daily, processor_time("inspect", car), 9)
    show("fit: 30 h / 3 h", ours("fit", synth("long", "--duration", "30h")), ours("fit", one), 21)
    show("fit: jittered / even", ours("fit", synth("jitter", "--set", "synth.jitter_s=0.2")), ours("fit", one), 21)
    month, days = synth("month", "--duration", "30d"), synth("days", "--duration", "3d")
    show("track: 30 days / 3 days", ours("track", month, *window), ours("track", days, *window), 5)
    show_health(month, days, outside)
    show_soc(folder, month, days, outside)
    pair = ("--circuit", "R0-p(R1,C1)")
    cell = (*pair, "--set", "synth.truth={R1=1e-3, C1=1e4}")
    bursts, even = synth("bursts", "--duration", "1.8e6", *cell), synth("even", "--duration", "1.2e5", *cell)
    keep_bursts(Path(bursts))
    show("fit: 2000 bursts of 60 rows / as many even rows", ours("fit", bursts, *pair), ours("fit", even, *pair), 21)
    study = ("study", *paper, "--runs", "1000")
    show("1000 runs of the paper's study: one thread / two", ours(*study), ours(*study, threads=2), 3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
