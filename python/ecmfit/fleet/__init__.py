"""Tracks many logs on Dask distributed, one task for each, into a Parquet data set."""

try:
    from ._dataset import read_errors, read_rows, read_warnings
    from ._ranking import Ranking, summarise
    from ._run import Summary, run
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"{error}; install the extra `ecmfit[fleet]`", name=error.name) from error

__all__ = ["Ranking", "Summary", "read_errors", "read_rows", "read_warnings", "run", "summarise"]
