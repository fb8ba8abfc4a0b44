"""Compiling kernels, and keeping the machine code between runs."""

import contextlib
import functools
import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba

from ppso_mpi.swarm.pipeline import KernelCompiler

# No fastmath, so that sums keep their order on every CPU. No reference counting: kernels never allocate,
# and it would cost an atomic operation for each row that they slice.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "pipeline_class": KernelCompiler}
_CACHE_ATTEMPTS = 2  # the second follows the removal of a damaged cache's indexes
_LARGE_FRAME_WORDS = 1 << 16  # its block is rounded up to a power of two, which leaves as many words free


class Kernel:
    """A function that Python calls, compiled for one signature when first needed."""

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        self._function = function
        self._signature = signature

    @functools.cached_property
    def compiled(self) -> Any:
        """The machine code, which is compiled or loaded from the cache on first use."""
        return with_cache(
            lambda cache: numba.njit(
                [self._signature], cache=cache, nogil=True, no_cfunc_wrapper=True, **_OPTIONS
            )(self._function)
        )

    @functools.cached_property
    def address(self) -> int:
        """Where the machine code begins, for `call_kernel`."""
        (compiled,) = self.compiled.overloads.values()
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    @property
    def is_ready(self) -> bool:
        """True if it is loaded or in the cache, and so needs no compiling."""
        if "compiled" in self.__dict__:
            return True
        folder = cache_folder()
        return folder is not None and any(folder.glob(f"*/*.{self._function.__name__}-*.nbi"))

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)


def kernel(*argument_types: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Return a decorator that makes a `Kernel` for arguments of these numba types."""
    return lambda function: Kernel(function, argument_types)


def compile_all(kernels: Iterable[Kernel]) -> list[Any]:
    """Compile, or load, these now. One rank does so first, and the rest find its work."""
    return [needed.compiled for needed in kernels]


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function so that a kernel can call it by its address."""
    return with_cache(lambda cache: numba.cfunc(signature, cache=cache, **_OPTIONS)(function))


def with_cache(build: Callable[[bool], Any]) -> Any:
    """Return `build(True)`, which uses the cache, or `build(False)` if that is damaged, full or missing."""
    folder = cache_folder()
    if folder is not None:
        for _ in range(_CACHE_ATTEMPTS):
            try:
                with _numba_cache_in(folder):
                    return _on_large_stack(build, True)
            except (EOFError, OSError, pickle.UnpicklingError):
                _remove_indexes(folder)
    return _on_large_stack(build, False)


def _on_large_stack(build: Callable[[bool], Any], cache: bool) -> Any:
    """Return `build(cache)`, called from a frame so large that Python's stack need not grow again.

    Python keeps its frames in blocks of 16 kB, and frees a block as soon as it is empty. If one of numba's
    inner loops lies at the end of a block, each call in it asks the system for memory, and compiling takes
    up to twice as long.
    """

    def call() -> Any:
        return build(cache)

    call.__code__ = call.__code__.replace(co_stacksize=_LARGE_FRAME_WORDS)
    return call()


def _remove_indexes(folder: Path) -> None:
    """Make numba forget the machine code in this folder."""
    for index in folder.glob("*/*.nbi"):
        with contextlib.suppress(OSError):
            index.unlink()


@functools.cache
def cache_folder() -> Path | None:
    """Return the first usable place for machine code. The install folder may be read-only, so is not one."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for base in (os.environ.get("NUMBA_CACHE_DIR"), user_cache, tempfile.gettempdir()):
        if not base or not Path(base).is_absolute():
            continue
        own = Path(base, f"ppso_mpi-{os.getuid()}")
        with contextlib.suppress(OSError):
            own.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Loading a cache runs it, so it must not be a folder that another user prepared.
            if own.lstat().st_uid == os.getuid():
                folder = own / f"{_source_digest()}-{_cpu_digest()}"
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()  # it raises if the folder cannot be written
                return folder
    return None


def _source_digest() -> str:
    """Return a hash of this package's sources.

    numba misses an edit to a helper in another file, so any edit here must select a new folder.
    """
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def _cpu_digest() -> str:
    """Return a hash of the kind of CPU.

    Hosts that share a folder number their files of machine code alike, and could load each other's.
    """
    name = numba.config.CPU_NAME or llvm.get_host_cpu_name()
    features = numba.config.CPU_FEATURES or llvm.get_host_cpu_features().flatten()
    return hashlib.sha256(f"{llvm.get_process_triple()} {name} {features}".encode()).hexdigest()[:8]


@contextlib.contextmanager
def _numba_cache_in(folder: Path) -> Iterator[None]:
    """Point numba's cache at this folder for the block only, since the user's own code may use numba too."""
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = previous
