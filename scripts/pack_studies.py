"""What `health` finds in simulated packs, sound and faulty, as a Markdown table. It needs NumPy, SciPy and pandas.

    python scripts/pack_studies.py ECMFIT [SOUND_PACKS [PACKS_FOR_EACH_FAULT]]

The simulator shares no code with ecmfit. Each pack draws its size, its chemistry, its duty and its logger.
"""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import lfilter

Array = NDArray[np.float64]

DAY_S = 86_400.0
DAYS = 20
CAPACITY_AH = 60.0
R0_OHM = 1.4e-3
# Resistance and time constant.
RC_PAIRS = ((0.4e-3, 30.0), (0.8e-3, 400.0), (1.2e-3, 5000.0))
FAULTY_CELL = 4


@dataclass(frozen=True)
class Fault:
    title: str
    kind: str | None = None
    start_day: float = 0.0
    r0_factor: float = 1.0
    capacity_factor: float = 1.0
    soc_per_day: float = 0.0
    is_in_all_cells: bool = False


FAULTS = (
    Fault("R0 of one cell +100 % on the last day", "resistance_step", 19, r0_factor=2.0),
    Fault("R0 of one cell +30 % from day 12", "resistance_step", 12, r0_factor=1.3),
    Fault("R0 of one cell +50 % throughout", "high_resistance", r0_factor=1.5),
    Fault("R0 of all cells +30 % from day 15", "resistance_step", 15, r0_factor=1.3, is_in_all_cells=True),
    Fault("A leak of 1 point a day from day 16", "self_discharge", 16, soc_per_day=0.01),
    Fault("A leak of 0.1 points a day throughout", "self_discharge", soc_per_day=0.001),
    Fault("8 % less capacity", "low_capacity", capacity_factor=0.92),
)


def ocv_v(soc: Array, is_lfp: bool) -> Array:
    if is_lfp:
        plateaus = 3.26 + 0.04 * soc + 0.02 * np.tanh((soc - 0.65) / 0.04)
        return np.asarray(plateaus - 0.35 * np.exp(-soc / 0.08) + 0.2 * np.exp((soc - 1) / 0.015))
    return np.asarray(3.45 + 0.35 * soc + 0.4 * soc**2 - 0.7 * np.exp(-soc / 0.03))


def low_pass(values: Array, tau_s: float, step_s: float) -> Array:
    """Each value is held until the next row."""
    decay = np.exp(-step_s / tau_s)
    return np.asarray(lfilter([0, 1 - decay], [1, -decay], values, axis=0))


def duty_a(rng: np.random.Generator, time_s: Array, step_s: float) -> Array:
    """Reserve around a daily cycle. The SOC is pulled back to the cycle's."""
    depth = rng.choice([0.1, 0.3, 0.5])
    target = 0.55 + 0.5 * depth * np.sin(2 * np.pi * time_s / DAY_S)
    reserve_a = low_pass(rng.normal(size=len(time_s)), rng.uniform(20, 200), step_s)
    reserve_a *= rng.uniform(4, 15) / reserve_a.std()
    current_a = np.empty(len(time_s))
    soc = 0.55
    for row, wanted in enumerate(target):
        current_a[row] = reserve_a[row] + CAPACITY_AH * (soc - wanted)
        soc -= current_a[row] * step_s / (3600 * CAPACITY_AH)
    return current_a


def simulate(seed: int, fault: Fault, is_lfp: bool) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    cells = int(rng.choice([6, 12, 16, 48]))
    step_s = float(rng.choice([20, 60]))
    time_s = np.arange(0, DAYS * DAY_S, step_s)
    current_a = duty_a(rng, time_s, step_s)
    days = (time_s / DAY_S)[:, None]
    is_faulty = fault.is_in_all_cells | (np.arange(cells) == FAULTY_CELL)

    weather_c = rng.uniform(10, 30) + rng.uniform(-8, 8) * days / DAYS + 4 * np.sin(2 * np.pi * days)
    heating_c = low_pass(current_a**2, 1800, step_s)[:, None] / 100
    celsius = weather_c + rng.normal(0, 1, cells) + heating_c * rng.uniform(0.5, 1.5, cells)
    arrhenius = np.exp(25e3 / 8.314 * (1 / (celsius + 273.15) - 1 / 298.15))

    capacity_ah = CAPACITY_AH * rng.normal(1, rng.uniform(0.003, 0.01), cells)
    capacity_ah *= np.where(is_faulty, fault.capacity_factor, 1)
    drawn_ah = (np.cumsum(current_a) - current_a)[:, None] * step_s / 3600
    soc = rng.normal(0.55, rng.uniform(0.002, 0.005), cells) - drawn_ah / capacity_ah
    soc -= days * rng.normal(0, 3e-5, cells) + is_faulty * fault.soc_per_day * np.maximum(days - fault.start_day, 0)

    spread = rng.uniform(0.01, 0.04)
    factor = np.where(is_faulty & (days >= fault.start_day), fault.r0_factor, 1)
    loaded_a = current_a[:, None] * arrhenius
    volts = ocv_v(soc, is_lfp) - R0_OHM * rng.normal(1, spread, cells) * factor * loaded_a
    for ohms, tau_s in RC_PAIRS:
        volts -= ohms * rng.normal(1, spread, cells) * low_pass(loaded_a, tau_s, step_s)

    volts += rng.normal(0, 1e-3, cells) + rng.normal(0, 5e-4, volts.shape)
    is_false = rng.random(volts.shape) < 1e-4
    volts[is_false] = rng.choice([0.0, 65.535, np.nan, 2.2], is_false.sum())
    log = pd.DataFrame(volts.round(3), columns=[f"cell_{k + 1}_v" for k in range(cells)])
    log.insert(0, "current_a", (current_a + rng.normal(0.02, 0.02, len(time_s))).round(2))
    log.insert(0, "time_s", time_s + 1_741_910_400)
    log["temperature_c"] = celsius[:, 0].round()
    # Half of the packs are logged only by day.
    return log[time_s % DAY_S < 0.6 * DAY_S] if rng.random() < 0.5 else log


def findings(program: str, seed: int, fault: Fault, is_lfp: bool) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "pack.csv")
        simulate(seed, fault, is_lfp).to_csv(path, index=False)
        done = subprocess.run([program, "health", path, "--json"], capture_output=True, check=False)
    return list(json.loads(done.stdout)["findings"])


def table_row(program: str, fault: Fault, seeds: range, is_lfp: bool) -> str:
    with ThreadPoolExecutor(2) as pool:
        packs = list(pool.map(lambda seed: findings(program, seed, fault, is_lfp), seeds))
    cell = None if fault.is_in_all_cells else f"cell_{FAULTY_CELL + 1}_v"
    found = timely = with_other = 0
    for seed, pack in zip(seeds, packs, strict=True):
        right = [finding for finding in pack if (finding["kind"], finding["cell"]) == (fault.kind, cell)]
        found += bool(right)
        timely += any(abs(finding["start_s"] / DAY_S - fault.start_day) <= 1 for finding in right)
        with_other += len(pack) > len(right)
        for other in (finding for finding in pack if finding not in right):
            print(f"seed {seed}: {other['message']}", file=sys.stderr)
    counts = f"{found} | {timely}" if fault.kind else "- | -"
    return f"| {fault.title} | {'LFP' if is_lfp else 'NMC'} | {len(packs)} | {counts} | {with_other} |"


def main(program: str, sound_packs: str = "100", faulty_packs: str = "10") -> None:
    print("| Fault | Cells | Packs | Found | Dated within a day | With another finding |")
    print("|---" * 6 + "|")
    for is_lfp in (False, True):
        print(table_row(program, Fault("None"), range(int(sound_packs)), is_lfp), flush=True)
        for place, fault in enumerate(FAULTS):
            first = 1000 * (place + 1)
            print(table_row(program, fault, range(first, first + int(faulty_packs)), is_lfp), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
