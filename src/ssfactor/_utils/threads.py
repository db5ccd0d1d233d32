"""Work on threads and workers, without harm to the settings that a whole process shares."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

_SMALL = 2_000_000  # cells in a panel
_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, ResourceWarning)

Note = tuple[str, type[Warning]]  # a warning's message and category
Result = TypeVar("Result")

_NOTES: ContextVar[list[Note]] = ContextVar("notes")
_BLAS_OWNER = threading.Lock()
# The first thread to record warnings routes them, and the last to finish undoes that. If each restored what
# it had found, one that came second and left last would restore the change.
_RECORDERS: list[Any] = []
_ROUTING = ExitStack()
_ROUTING_LOCK = threading.Lock()


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def threads_for(cells: int) -> Iterator[None]:
    """NumPy and SciPy each bring a pool of threads, and on small work they only wait for one another.

    One thread at a time owns the limit. With a plain `threadpool_limits`, a thread that came second and left
    last would restore the limit that it had found, for good.
    """
    with ExitStack() as undo:
        if cells < _SMALL and _BLAS_OWNER.acquire(blocking=False):
            undo.callback(_BLAS_OWNER.release)
            undo.enter_context(_controller().limit(limits=1, user_api="blas"))
        yield


def _note_or_show(show: Callable[..., None], message: Any, category: type[Warning], *where: Any) -> None:
    """Send a warning to the notes of the thread that gave it, if that keeps any."""
    notes = _NOTES.get(None)
    note = (str(message), category)
    if notes is None:
        show(message, category, *where)
    elif note not in notes and not issubclass(category, _FOR_DEVELOPERS):
        notes.append(note)


@contextmanager
def recorded_warnings() -> Iterator[list[Note]]:
    """This thread's distinct warnings, kept and not shown, so that a worker can return them."""
    notes: list[Note] = []
    token = _NOTES.set(notes)
    with _ROUTING_LOCK:
        if not _RECORDERS:
            _ROUTING.enter_context(warnings.catch_warnings(action="always"))
            warnings.showwarning = partial(_note_or_show, warnings.showwarning)
        _RECORDERS.append(token)
    try:
        yield notes
    finally:
        _NOTES.reset(token)
        with _ROUTING_LOCK:
            _RECORDERS.remove(token)
            if not _RECORDERS:
                _ROUTING.close()


def in_parallel(calls: Iterable[Callable[[], Result]], n_jobs: int | None) -> Iterable[Result]:
    """The calls' results in order, from whichever back end of joblib is active."""
    from joblib import Parallel, delayed, wrap_non_picklable_objects
    from joblib.parallel import get_active_backend

    if get_active_backend()[0].supports_return_generator:
        return Parallel(n_jobs, return_as="generator")(delayed(call)() for call in calls)
    # The multiprocessing back end gives all results at the end, and cannot pickle a lambda by itself.
    return Parallel(n_jobs)(delayed(wrap_non_picklable_objects(call))() for call in calls)
