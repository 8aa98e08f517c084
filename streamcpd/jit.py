"""Numba compilation with a disk cache.

Numba notices edits only to the file that defines a function, not to the files that it inlines. So the
cache folder is named after a hash of every source file in the function's folder. It lies outside the
package, which may be read-only.
"""

import hashlib
import inspect
import logging
import os
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger("streamcpd")


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` for a function that Python calls. Division by zero gives inf, as in NumPy."""

    def decorate(function: Function) -> Function:
        folder = _cache_folder(Path(inspect.getfile(function)).parent)
        users_choice = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder) if folder else users_choice
        try:
            compiler = numba.njit(
                cache=folder is not None, error_model="numpy", no_cfunc_wrapper=True, **options
            )
            return cast(Function, compiler(function))
        finally:
            numba.config.CACHE_DIR = users_choice

    return decorate


def helper(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` for a function that only kernels call. It is cached as part of them."""
    options.setdefault("forceinline", False)  # or Numba takes it over from the first caller
    compiler = numba.njit(error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True, **options)
    return cast(Callable[[Function], Function], compiler)


def _keep_out_of_line(_typing: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return numba.types.none(), lower


# Call it in a helper that a hot loop seldom needs. Inlined, its arithmetic may be hoisted into every round.
out_of_line = cast(Callable[[], None], intrinsic(_keep_out_of_line))


def bound(function: Any, *arguments: Any) -> Callable[[], Any]:
    """A kernel with its arguments, called without checking their types each time, which is most of a call."""
    return partial(function.compile(tuple(map(numba.typeof, arguments))), *arguments)


@cache
def _cache_folder(sources: Path) -> Path | None:
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources.glob("*.py"))))
    for root in _cache_roots():
        folder = root / f"{sources.name}-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    log.warning("No cache folder is writable, so every start compiles. Set NUMBA_CACHE_DIR to one.")
    return None


def _cache_roots() -> list[Path]:
    # No shared temporary folder: whoever can write the cache can run code in this process.
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    usual = [platformdirs.user_cache_path("streamcpd") / "numba", Path(__file__).parent / "__pycache__"]
    return [Path(chosen), *usual] if chosen else usual


class _CompileNotice(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("streamcpd."):
            self.said = True
            log.info("Compiling for this machine. Later runs load the result from a cache.")

    def on_end(self, ended: Any) -> None:
        """Numba requires this hook; the end needs no message."""


event.register("numba:compile", _CompileNotice())
