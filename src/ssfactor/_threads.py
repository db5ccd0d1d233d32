"""Keep BLAS threads from fighting over small matrices."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

_SMALL = 2_000_000  # cells in a panel


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def threads_for(cells: int) -> AbstractContextManager[Any]:
    """NumPy and SciPy each bring a pool of threads, and on small work they only wait for one another."""
    return _controller().limit(limits=1, user_api="blas") if cells < _SMALL else nullcontext()
