"""Results in other processes, and in notebooks."""

import pickle

import ecmfit
import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::ecmfit.EcmfitWarning")
FORMULA = {"Cx": {"impedance": "1 / (s * C)", "parameters": {"C": "F"}}}


def twice_pickled(result):
    return pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))


@pytest.fixture(scope="module")
def log():
    return ecmfit.synth(duration="1h", temperature_c=10, dropout_rate=0.05, dropout_s=60)


@pytest.fixture(scope="module")
def results(log):
    estimate = ecmfit.fit(log)
    others = [ecmfit.predict(estimate, log), ecmfit.study(runs=3), ecmfit.compare(log, solvers=["trust-region"])]
    return [estimate, ecmfit.track(log, window="20min"), ecmfit.calibrate(log), *others]


def test_every_result_comes_back_with_its_values_and_its_files(results, tmp_path):
    for result in results:
        back = twice_pickled(result)
        assert (type(back), back.to_dict(), repr(back)) == (type(result), result.to_dict(), repr(result))
        pd.testing.assert_frame_equal(back.to_frame(), result.to_frame())
        for method in (method for method in ("report", "to_csv") if hasattr(result, method)):
            getattr(result, method)(tmp_path / "before")
            getattr(back, method)(tmp_path / "after")
            assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()


def test_a_pickled_fit_still_predicts_and_gives_any_spectrum(log, results):
    estimate, track = results[:2]
    back = twice_pickled(estimate)
    assert ecmfit.predict(back, log).rmse_v == ecmfit.predict(twice_pickled(estimate.model()), log).rmse_v
    np.testing.assert_array_equal(back.residuals_v, estimate.residuals_v)
    np.testing.assert_array_equal(twice_pickled(track).impedance([0.1, 1e-3]), track.impedance([0.1, 1e-3]))
    with pytest.raises(ecmfit.InputError, match="by SOC"):
        twice_pickled(track).model()

    own = twice_pickled(ecmfit.fit(log, circuit="R0-p(R1,Cx1)", elements=FORMULA))
    r0, r1, c = (parameter.value for parameter in own.parameters.values())
    assert own.impedance(0.01) == pytest.approx(r0 + r1 / (1 + 0.02j * np.pi * r1 * c))


def test_a_pickled_log_gives_the_same_fit(log):
    cut = ecmfit.read(log, from_s=600)
    assert ecmfit.fit(twice_pickled(cut)).to_dict() == ecmfit.fit(cut).to_dict()
    assert twice_pickled(log).truth == log.truth and twice_pickled(log).temperature_c[0] == 10


def test_a_warning_is_still_a_pair_and_keeps_its_level(results):
    (note,) = (note for note in twice_pickled(results[0].warnings) if note.code == "ocv_estimated")
    code, _ = note
    assert (code, note.level) == ("ocv_estimated", "note")


def test_a_notebook_gets_tables_in_which_names_stay_text(log, results):
    assert all("<table" in result._repr_html_() for result in [log, *results])
    named = {"time_s": log.time_s, "current_a": log.current_a, "<b>x": log.voltage_v}
    page = ecmfit.track(named, window="20min", voltage_column="<b>x", voltage_unit="V")._repr_html_()
    assert "&lt;b&gt;x" in page and "<b>x" not in page and page.startswith("<p>R0 is")
