"""Progress of a fit, on standard error."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def iteration_counter(show: bool) -> Iterator[Callable[[float], None]]:
    """A function to call with the objective after each iteration."""
    if not show:
        yield lambda _: None
        return
    from tqdm.auto import tqdm

    with tqdm(desc="Fitting", unit=" iterations") as bar:

        def report(objective: float) -> None:
            if math.isfinite(objective):
                bar.set_postfix_str(f"objective {objective:.2f}", refresh=False)
            bar.update()

        yield report
