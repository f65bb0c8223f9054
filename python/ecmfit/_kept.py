"""What stands in for a result's native handle once it is unpickled: the answers that the handle gave."""

import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from . import _native
from ._errors import EcmfitError, InputError

_ASKED = (
    "json",
    "text",
    "passed",
    "is_usable",
    "metrics",
    "residuals",
    "relaxation",
    "columns",
    "model",
    "circuit_config",
    "values",
)
_WRITTEN = ("report", "write_csv", "write_ocv")


def _written(write: Callable[[Path], None]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "file"))
        return zlib.compress(path.read_bytes(), 1)


class Kept:
    def __init__(self, native: Any) -> None:
        self._answers: dict[str, Any] = {}
        for name in (name for name in _ASKED + _WRITTEN if hasattr(native, name)):
            try:
                method = getattr(native, name)
                self._answers[name] = _written(method) if name in _WRITTEN else method()
            except EcmfitError as error:
                self._answers[name] = error

    def _answer(self, name: str) -> Any:
        if isinstance(answer := self._answers[name], EcmfitError):
            raise answer
        return answer

    def __getattr__(self, name: str) -> Callable[[], Any]:
        if name not in _ASKED:
            raise AttributeError(name)
        return lambda: self._answer(name)

    def write_csv(self, path: str) -> None:
        _native.write_file(path, zlib.decompress(self._answer("write_csv")))

    def write_ocv(self, path: str) -> None:
        _native.write_file(path, zlib.decompress(self._answer("write_ocv")))

    def report(self, path: str, eis: str | None = None) -> None:
        if eis is not None:
            raise InputError("a result that was pickled has its report without `eis`; fit again to add a spectrum")
        _native.write_file(path, zlib.decompress(self._answer("report")))
