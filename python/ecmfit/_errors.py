"""The exceptions, and the category of the warnings."""

import os
from typing import Any, TypeAlias

Path: TypeAlias = str | os.PathLike[str]


class EcmfitError(Exception):
    """The base of every error that ecmfit raises."""


class InputError(EcmfitError, ValueError):
    """A file, an option or an argument is wrong. The command line exits with 2 for it."""


class MissingFileError(InputError, FileNotFoundError):
    """A file that was named does not exist."""


class NoResultError(EcmfitError, RuntimeError):
    """The input is well formed, but does not determine an answer. The command line exits with 1 for it."""

    estimate: Any = None
    """The `Estimate`, if there was one but it identified nothing."""


class SolveStopped(BaseException):
    """Ends a solver whose budget is spent. Like Ctrl-C, it passes through the solver's own `except Exception`."""


class EcmfitWarning(UserWarning):
    """Something to know before using a result, which also has it under `warnings`."""


def existing(path: Path) -> str:
    if not os.path.exists(path):
        raise MissingFileError(f"cannot read {os.fspath(path)}: no such file")
    return os.fspath(path)
