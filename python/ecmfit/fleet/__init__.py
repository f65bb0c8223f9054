"""Many batteries on Dask distributed, one task for each: their health, or their tracks as a Parquet data set."""

try:
    from ._dataset import read_errors, read_rows, read_warnings
    from ._health import health
    from ._health_table import FleetHealth
    from ._ranking import Ranking, summarise
    from ._run import Summary, run
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"{error}; install the extra `ecmfit[fleet]`", name=error.name) from error

__all__ = [
    "FleetHealth",
    "Ranking",
    "Summary",
    "health",
    "read_errors",
    "read_rows",
    "read_warnings",
    "run",
    "summarise",
]
