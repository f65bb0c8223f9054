"""Two SciPy implementations of the fit, written as a capable user would write them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft
from scipy.optimize import least_squares
from scipy.signal import lfilter
from scipy.special import gamma

Array = NDArray[np.float64]

RATIO = 0.24
Q_BOUNDS = (1e2, 1e6)
PHI_BOUNDS = (0.3, 0.7)


@dataclass(frozen=True)
class Data:
    """The paper's cell, sampled once a second: its current, and its drop below the known OCV."""

    current: Array
    drop: Array

    @classmethod
    def read(cls, path: str) -> "Data":
        _, current, voltage = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
        soc = 0.55 - (np.cumsum(current) - current) / (3600 * 60)
        return cls(current, 3.18 + soc - voltage)

    def first_resistance(self) -> float:
        return float(self.current @ self.drop / (self.current @ self.current))


def valsa(q: float, phi: float, f_max: float, n: int) -> tuple[Array, Array, float]:
    """The resistances, the time constants and the corrective resistor of Valsa's ladder."""
    a, k = RATIO**phi, np.arange(n)
    tau = RATIO ** (k - n + 1.0) / (2 * np.pi * f_max)
    omega = (a * a / RATIO) ** 0.25 / tau[(n - 1) // 2]
    corrective = a**n / (1 - a)
    gain = 1 / (q * omega**phi * abs(corrective + np.sum(a**k / (1 + 1j * omega * tau))))
    return gain * a**k, tau, float(gain * corrective)


def branch_search(data: Data) -> list[float]:
    """The paper's Algorithm 1 in its Case 1 bounds: `least_squares` over `lfilter`."""
    f_bounds = (1 / len(data.current), 1 / np.pi)
    r0 = data.first_resistance()
    lower = [0, np.log(Q_BOUNDS[0]), PHI_BOUNDS[0], f_bounds[0]]
    upper = [10 * r0, np.log(Q_BOUNDS[1]), PHI_BOUNDS[1], f_bounds[1]]

    def residuals(x: Array, n: int) -> Array:
        resistances, taus, corrective = valsa(np.exp(x[1]), x[2], x[3], n)
        drop: Array = (x[0] + corrective) * data.current
        for resistance, tau in zip(resistances, taus, strict=True):
            drop += lfilter([0, resistance / tau], [1, 1 / tau - 1], data.current)
        return drop - data.drop

    found = np.array([r0, 1e4, 0.5])
    for n in range(1, 26):
        start = np.clip([found[0], np.log(found[1]), found[2], np.mean(f_bounds)], lower, upper)
        x = least_squares(residuals, start, bounds=(lower, upper), x_scale=[1e-3, 1, 0.1, 0.1], xtol=1e-10, args=(n,)).x
        before, found = found, np.array([x[0], np.exp(x[1]), x[2]])
        if n > 1 and np.max(np.abs(found - before) / found) <= 1e-4:
            break
    return [float(value) for value in found]


def fft_fit(data: Data) -> list[float]:
    """One fit of the true R-CPE response from rest, by FFT convolution, with no error bars."""
    samples = len(data.current)
    length = next_fast_len(2 * samples, real=True)
    spectrum, time = rfft(data.current, length), np.arange(samples, dtype=float)

    def residuals(x: Array) -> Array:
        pulse = np.diff(time ** x[2], prepend=0) / (np.exp(x[1]) * gamma(1 + x[2]))
        drop: Array = x[0] * data.current + irfft(rfft(pulse, length) * spectrum, length)[:samples]
        return drop - data.drop

    x = least_squares(residuals, [data.first_resistance(), np.log(1e4), 0.5]).x
    return [float(x[0]), float(np.exp(x[1])), float(x[2])]
