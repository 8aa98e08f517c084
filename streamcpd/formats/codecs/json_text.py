"""JSON as producers write it, which is not always as its standard allows."""

import math
import re
from typing import Any

import orjson

from streamcpd.formats.refusals import Refused, quoted, too_deep

# Strings are matched only to be passed over. Their closing quote is optional, which keeps the scan linear.
_NOT_FINITE = re.compile(
    rb'"(?:[^"\\]++|\\.)*+"?|[-+]?(?:nan|inf(?:inity)?)\b|(-?\d[\d.]*+(?:e[-+]?\d++)?)',
    re.IGNORECASE | re.DOTALL,
)


def load_json(data: bytes) -> Any:
    """Also takes NaN and Infinity, as Python and C print them, and text in Windows-1252."""
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError as error:
        problem = error
    if "depth" in problem.msg or "recursion" in problem.msg:
        raise too_deep()
    try:
        data.decode()
    except UnicodeDecodeError:
        data = data.decode("cp1252", "replace").encode()
    try:
        return orjson.loads(_NOT_FINITE.sub(_as_null, data))
    except orjson.JSONDecodeError as error:
        raise Refused("invalid_json", f"Not valid JSON ({error.msg}): {quoted(data)}.") from None


def _as_null(match: re.Match[bytes]) -> bytes:
    if match[1]:
        try:
            return match[1] if math.isfinite(float(match[1])) else b"null"
        except ValueError:
            return match[1]
    return match[0] if match[0].startswith(b'"') else b"null"
