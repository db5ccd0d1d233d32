"""Progress of a fit, on standard error."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float | str], None]  # takes the objective after an iteration, or the name of a new stage

_LARGE = 2_000_000  # cells: such a fit takes several seconds
_PATIENCE = 3.0  # seconds, after which any other fit shows its progress


@contextmanager
def iteration_counter(show: bool | None, cells: int) -> Iterator[Report]:
    """With `show` None, a long fit is shown if standard error is a terminal."""
    watched = show is None and sys.stderr is not None and sys.stderr.isatty()
    if not (show or watched):
        yield lambda _: None
        return
    from tqdm.auto import tqdm

    delay = 0 if show or cells >= _LARGE else _PATIENCE
    with tqdm(desc="Fitting", unit=" iterations", delay=delay, leave=bool(show), miniters=0) as bar:

        def report(news: float | str) -> None:
            if isinstance(news, str):
                bar.set_postfix_str(news, refresh=not delay)
            elif math.isfinite(news):
                bar.set_postfix_str(f"objective {news:.2f}", refresh=bar.n == 0 and not delay)
            bar.update(0 if isinstance(news, str) else 1)

        yield report
