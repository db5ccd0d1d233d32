"""Work on threads and workers, without harm to the settings that a whole process shares."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

_SMALL = 2_000_000  # cells in a panel
_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, ResourceWarning)

Note = tuple[str, type[Warning]]  # a warning's message and category
Result = TypeVar("Result")

_NOTES: ContextVar[list[Note]] = ContextVar("notes")
_BLAS_OWNER = threading.Lock()


class _Shared:
    """A setting that the first thread to enter makes, and the last to leave undoes.

    If each thread restored what it had found, one that came second and left last would restore the change.
    """

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting = setting
        self._lock = threading.Lock()
        self._users = 0
        self._undo = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._setting())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def threads_for(cells: int) -> Iterator[None]:
    """NumPy and SciPy each bring a pool of threads, and on small work they only wait for one another.

    One thread at a time owns the limit, and others leave it alone. It cannot be handed on as a `_Shared`
    setting is, because threadpoolctl lets only the thread that set it lift it.
    """
    with ExitStack() as undo:
        if cells < _SMALL and _BLAS_OWNER.acquire(blocking=False):
            undo.callback(_BLAS_OWNER.release)
            undo.enter_context(_controller().limit(limits=1, user_api="blas"))
        yield


@contextmanager
def _route_warnings() -> Iterator[None]:
    """Send each warning to the notes of the thread that gave it, if that keeps any."""
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *where: Any, **options: Any) -> None:
        notes = _NOTES.get(None)
        note = (str(message), category)
        if notes is None:
            usual(message, category, *where, **options)
        elif note not in notes and not issubclass(category, _FOR_DEVELOPERS):
            notes.append(note)

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = show
        yield


_ROUTED_WARNINGS = _Shared(_route_warnings)


@contextmanager
def recorded_warnings() -> Iterator[list[Note]]:
    """This thread's distinct warnings, kept and not shown, so that a worker can return them."""
    notes: list[Note] = []
    token = _NOTES.set(notes)
    try:
        with _ROUTED_WARNINGS:
            yield notes
    finally:
        _NOTES.reset(token)


def in_parallel(calls: Iterable[Callable[[], Result]], n_jobs: int | None) -> Iterable[Result]:
    """The calls' results in order, from whichever back end of joblib is active."""
    from joblib import Parallel, delayed, wrap_non_picklable_objects
    from joblib.parallel import get_active_backend

    if get_active_backend()[0].supports_return_generator:
        return Parallel(n_jobs, return_as="generator")(delayed(call)() for call in calls)
    # The multiprocessing back end gives all results at the end, and cannot pickle a lambda by itself.
    return Parallel(n_jobs)(delayed(wrap_non_picklable_objects(call))() for call in calls)
