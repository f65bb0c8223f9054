"""The table over 50 plants in docs/validation.md: configs/field.toml through the faults that hide some of the current.

    python scripts/plant_studies.py ECMFIT [PLANTS]

What such a fault hides is the same in every run of one plant, so each plant has its `synth.seed` and few runs.
"""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from statistics import mean
from typing import Any

CONFIG = Path(__file__).parents[1] / "configs/field.toml"
# No constant of the estimator was chosen on these seeds.
FIRST_SEED = 7001
PLANTS = 50


@dataclass(frozen=True)
class Case:
    fault: str
    duration: str
    runs: int


CASES = (
    Case("logger.current_smoothing_s=1", "3d", 2),
    Case("logger.current_refresh_s=5", "3d", 2),
    Case("logger.current_deadband_a=0.2", "3d", 2),
    Case("logger.current_deadband_a=0.5", "3d", 2),
    Case("dropout_rate=0.02", "1d", 4),
    Case("dropout_rate=0.1", "1d", 4),
    Case("dropout_rate=0.3", "1d", 4),
    Case("dropout_rate=0.3", "3h", 4),
)


def study_of_plant(program: str, case: Case, seed: int) -> dict[str, Any]:
    """The statistics of each parameter."""
    command = [program, "study", "--config", str(CONFIG), "--runs", str(case.runs), "--json"]
    for setting in (case.fault, f"duration={case.duration}", f"seed={seed}"):
        command += ["--set", f"synth.{setting}"]
    output = subprocess.run(command, check=True, capture_output=True).stdout
    parameters: dict[str, Any] = json.loads(output)["parameters"]
    return parameters


def table_row(program: str, case: Case, plants: int) -> str:
    studies = [study_of_plant(program, case, FIRST_SEED + plant) for plant in range(plants)]
    errors = []
    coverages = []
    for name in studies[0]:
        errors.append(f"{mean(study[name]['mean_error_pct'] for study in studies):.1f}")
        coverages.append(f"{100 * mean(study[name]['coverage95'] for study in studies):.0f}")
    return f"| `{case.fault}` | {case.duration} | {' / '.join(errors)} | {' / '.join(coverages)} |"


def main(program: str, plants: int) -> None:
    print("| `synth.` | Log | Mean error, % | Coverage, % |")
    print("|---|---|---|---|")
    for case in CASES:
        print(table_row(program, case, plants), flush=True)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else PLANTS)
