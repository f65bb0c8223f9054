"""Nested circuits and formulas, on logs that share no code with ecmfit."""

import ecmfit
import numpy as np
import pytest
from scipy.signal import fftconvolve

pytestmark = pytest.mark.filterwarnings("ignore::ecmfit.EcmfitWarning")
GERISCHER = {"Gx": {"impedance": "R / sqrt(1 + s * tau)", "parameters": {"R": "ohm", "tau": "s"}}}
R0 = 1.4e-3


def log_of(impedance):
    """Four hours of pulses with 20 microvolts of noise. The step response is by a parabolic contour."""
    rng, time = np.random.default_rng(3), np.arange(14_400.0)
    current = np.repeat(rng.normal(0, 15, 2000), rng.integers(1, 60, 2000))[: len(time)]
    angle = np.arange(-15.5, 16) * np.pi / 16
    z, slope = 32 * (0.1309 - 0.1194 * angle**2 + 0.25j * angle), 32 * (0.25j - 0.2388 * angle)
    step = (np.exp(z) * impedance(z / time[1:, None]) / z * slope).sum(axis=1).imag / 32
    drop = R0 * current + fftconvolve(np.diff(current, prepend=0), np.r_[0, step])[: len(time)]
    ocv = 3.7 - np.r_[0, np.cumsum(current[:-1])] / 216_000
    return time, current, ocv - drop + rng.normal(0, 2e-5, len(time))


@pytest.mark.parametrize(
    ("circuit", "truth", "impedance"),
    [
        ("R0-p(R1-W1,C1)", [2e-3, 1e-4, 4e3], lambda s: 1 / (4e3 * s + 1 / (2e-3 + 1e-4 * np.sqrt(2 / s)))),
        (
            "R0-p(R1-p(R2,C2),C1)",
            [1e-3, 3e-3, 8e4, 3e3],
            lambda s: 1 / (3e3 * s + 1 / (1e-3 + 3e-3 / (1 + 240 * s))),
        ),
        (
            "R0-p(R1-Gx1,C1)",
            [1e-3, 2e-3, 200, 3e3],
            lambda s: 1 / (3e3 * s + 1 / (1e-3 + 2e-3 / np.sqrt(1 + 200 * s))),
        ),
    ],
)
def test_each_is_recovered_with_no_starting_values(circuit, truth, impedance):
    estimate = ecmfit.fit(log_of(impedance), circuit=circuit, elements=GERISCHER)
    found = estimate.to_frame()
    print(circuit, 100 * (found["value"] / [R0, *truth] - 1))
    assert found["identified"].all()
    np.testing.assert_allclose(found["value"], [R0, *truth], rtol=0.02)


def test_the_distribution_holds_a_pairs_resistance():
    table = ecmfit.fit(log_of(lambda s: 2e-3 / (1 + 30 * s)), circuit="R0-p(R1,C1)").relaxation()
    spacing = np.log(table["tau_s"][1] / table["tau_s"][0])
    near = table[table["tau_s"].between(10, 90)]
    np.testing.assert_allclose(spacing * near[["density_ohm", "circuit_ohm"]].sum(), 2e-3, rtol=0.05)
