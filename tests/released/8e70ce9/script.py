"""The examples of the Python manual of release 8e70ce9, as they were. Never change them."""

import ecmfit

log = ecmfit.synth(duration="1d")  # or ecmfit.read("export.csv")
estimate = ecmfit.fit(log, ocv=[[0, 3.18], [1, 4.18]], capacity_ah=60)
print(estimate)

r0 = estimate["R0"]
assert r0.identified and r0.ci95[0] < r0.value < r0.ci95[1]
table = estimate.to_frame()
ohms = estimate.impedance([1e-3, 1e-2, 1e-1])
estimate.save("model.json")
estimate.report("fit.html")

ecmfit.fit(
    log.to_frame(),
    circuit="R0-CPE1",
    until_s="6h",
    fit={"loss": "huber"},
    bounds={"CPE1.Q": (1e3, 1e5)},
    fixed={"CPE1.phi": 0.52},
)

by_time = ecmfit.track(log, window="3h").to_frame()
by_soc = ecmfit.track(log, soc_step=0.05, capacity_ah=60, soc0=0.55)

other = ecmfit.synth(seed=2)
calibration = ecmfit.calibrate([log], validate=[other], ocv=[[0, 3.18], [1, 4.18]], capacity_ah=60, soc0=0.55)
prediction = ecmfit.predict(calibration, (other.time_s, other.current_a), soc0=0.55, discharge="positive")
assert abs(prediction.predicted_v - other.voltage_v).mean() < 1e-3
ecmfit.Model.load("model.json").export("thevenin.json", to="pybamm")

print(ecmfit.study(runs=50))
print(ecmfit.compare(log))
