"""Fits every measured spectrum with ecmfit, from nothing, and with impedance.py, from a good start.

`scripts/bench` runs it if ECMFIT_DATA is set. Both minimise the error over each point's modulus, on one thread.
"""

import json
import os
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from impedance.models.circuits import CustomCircuit
from numpy.typing import NDArray

CIRCUIT = "L0-R0-p(R1,CPE1)-CPE2"
REPEATS = 5


def good_start(frequency_hz: NDArray[np.float64], impedance_ohm: NDArray[np.complex128]) -> list[float]:
    """What one reads off the Nyquist plot: the leads, the intercept, the arc up to 1 Hz, and the tail."""
    fastest, slowest = frequency_hz.argmax(), frequency_hz.argmin()
    inductance_h = impedance_ohm[fastest].imag / (2 * np.pi * frequency_hz[fastest])
    intercept_ohm = impedance_ohm.real.min()
    arc_ohm = impedance_ohm[np.abs(np.log(frequency_hz)).argmin()].real - intercept_ohm
    tail_q = np.sqrt(0.5 / (2 * np.pi * frequency_hz[slowest])) / -impedance_ohm[slowest].imag
    return [float(value) for value in (inductance_h, intercept_ohm, arc_ohm, 0.01**0.7 / arc_ohm, 0.7, tail_q, 0.5)]


def theirs(path: Path) -> tuple[list[float], float]:
    """The rms error of each spectrum in percent, from the lowest SOC, and the seconds that their fits took."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    errors_pct = []
    seconds = 0.0
    sweeps = np.split(table, np.flatnonzero(np.diff(table[:, 1]) > 0) + 1)
    for sweep in sorted(sweeps, key=lambda sweep: float(sweep[0, 0])):
        _, frequency_hz, real, imaginary = sweep.T
        measured = real + 1j * imaginary
        circuit = CustomCircuit(CIRCUIT, initial_guess=good_start(frequency_hz, measured))
        start = time.perf_counter()
        circuit.fit(frequency_hz, measured, weight_by_modulus=True)
        seconds += time.perf_counter() - start
        errors_pct.append(100 * float(np.sqrt(np.mean(np.abs(circuit.predict(frequency_hz) / measured - 1) ** 2))))
    return errors_pct, seconds


def ours(path: Path) -> tuple[list[float], float]:
    command = [
        sys.argv[1],
        "fit",
        "--spectrum",
        str(path),
        "--circuit",
        CIRCUIT,
        "--json",
        "--timing",
        "--threads",
        "1",
    ]
    runs = [json.loads(subprocess.run(command, check=True, capture_output=True).stdout) for _ in range(REPEATS)]
    return [row["rms_pct"] for row in runs[0]["rows"]], statistics.median(run["timing"]["estimate_s"] for run in runs)


def main(data: Path) -> None:
    print(f"{'spectra: impedance.py / ecmfit':50} {'':37} ecmfit's fit is better, the same, worse")
    for path in sorted(data.rglob("*eis.csv")):
        their_pct, their_s = theirs(path)
        our_pct, our_s = ours(path)
        ratios = np.divide(our_pct, their_pct)
        better, worse = int((ratios < 0.9999).sum()), int((ratios > 1.0001).sum())
        times = f"{1e3 * their_s:10.2f} ms {1e3 * our_s:10.2f} ms {their_s / our_s:8.1f} x"
        print(f"{path.relative_to(data)!s:50} {times} {better}, {len(ratios) - better - worse}, {worse}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(os.environ["ECMFIT_DATA"]))
