"""The libraries of formats that may turn up in any topic."""

from functools import cache
from types import ModuleType

from streamcpd.errors import StreamcpdError
from streamcpd.extras import require
from streamcpd.formats.refusals import Refused


def library(module: str, extra: str, format: str) -> ModuleType:
    """A missing one refuses the message and does not stop the worker: a stray one may look like any."""
    found = _imported(module, extra, format)
    if isinstance(found, str):
        raise Refused("missing_extra", found)
    return found


@cache
def _imported(module: str, extra: str, format: str) -> ModuleType | str:
    try:
        return require(module, extra=extra, purpose=f"Reading {format}")
    except StreamcpdError as error:
        return str(error)
