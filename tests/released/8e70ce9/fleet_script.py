"""The example of the fleet manual of release 8e70ce9, as it was. Never change it."""

from pathlib import Path

import ecmfit
from ecmfit import fleet

if __name__ == "__main__":  # Dask's workers import this file
    Path("logs").mkdir()
    for rack in range(4):
        ecmfit.synth(seed=rack, cells=12, duration="6h").to_csv(f"logs/rack-{rack}.csv")

    print(fleet.run("logs", "tracks", window="2h", workers=2))
    print(fleet.read_rows("tracks").groupby("log")[["R0"]].median())
    assert fleet.read_errors("tracks").empty
    print(fleet.summarise("tracks"))
