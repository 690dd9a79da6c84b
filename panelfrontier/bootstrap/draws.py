"""Run seeded bootstrap draws in blocks, on any joblib backend."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from panelfrontier.arguments.checks import is_whole_number
from panelfrontier.arguments.types import Seed
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.messages.issuing import warn

if TYPE_CHECKING:
    from tqdm import tqdm

BlockResult = TypeVar("BlockResult")

# A draw counts as failed if refitting the model raises one of these.
REFIT_ERRORS = (PanelFrontierError, np.linalg.LinAlgError)
# Draws that each refit the model are grouped into blocks only to save the cost of dispatching jobs.
REFITS_PER_BLOCK = 10
# A block of about this many numbers (observations times draws) stays in the processor's cache.
_BLOCK_CELLS = 2**17
_PROGRESS_BAR_DELAY_SECONDS = 3
# With this many draws the simulation error of a p-value is below 0.0002, so a larger number is a typing error.
_MAX_REPS = 10_000_000
# A standard deviation needs two draws.
_MIN_REPS = 2


@dataclass(frozen=True)
class Draws:
    """The settings of a bootstrap: ``reps`` draws, from the random ``seed``, on ``n_jobs`` joblib workers."""

    reps: int = 999
    seed: Seed = 0
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        if not is_whole_number(self.reps, _MIN_REPS):
            raise PanelFrontierError(f"reps must be a whole number, 2 or more, such as 999; got {self.reps!r}.")
        if self.reps > _MAX_REPS:
            raise PanelFrontierError(
                f"reps is {self.reps:,}, and the limit is {_MAX_REPS:,}. Use fewer, such as 9,999."
            )

    def run(
        self, task: Callable[[np.random.Generator, int], BlockResult], block_size: int, label: str = "Bootstrap"
    ) -> Iterator[BlockResult]:
        """Call ``task(rng, count)`` for each block of at most ``block_size`` draws, and yield the results in order.

        Each block has its own random stream, so the results do not depend on the number of workers. The
        ``label`` names the progress bar.
        """
        from joblib import Parallel, delayed, wrap_non_picklable_objects
        from joblib.parallel import get_active_backend

        counts = [min(block_size, self.reps - start) for start in range(0, self.reps, block_size)]
        streams = _independent_generators(generator(self.seed), len(counts))
        backend, _ = get_active_backend()
        can_stream = backend.supports_return_generator
        if not can_stream:
            # This is the multiprocessing backend. It uses plain pickle, which cannot carry the closures in a task.
            task = wrap_non_picklable_objects(task, keep_wrapper=False)
        jobs = (delayed(task)(stream, count) for stream, count in zip(streams, counts, strict=True))
        results = Parallel(n_jobs=self.n_jobs, return_as="generator" if can_stream else "list")(jobs)
        with progress_bar(label, " draws", self.reps) as bar:
            for result, count in zip(results, counts, strict=True):
                bar.update(count)
                yield result

    def count_failures(self, succeeded: int) -> int:
        """Return the number of failed draws. Warn if there are any, and raise an error unless two succeeded."""
        failed = self.reps - succeeded
        if succeeded < _MIN_REPS:
            raise PanelFrontierError(
                f"{failed:,} of {self.reps:,} bootstrap draws failed. The model is barely identified in this "
                "sample, or its likelihood is at a boundary. Use a simpler model."
            )
        if failed:
            message = (
                f"{failed:,} of {self.reps:,} bootstrap draws could not be fitted, and are left out. The usual cause "
                "is a rare level of a categorical variable, moment conditions with no root, or an estimate near the "
                "boundary of the parameter space. In the last two cases, the remaining draws are a biased selection."
            )
            warn(Diagnostic("failed-draws", message))
        return failed


def cache_sized_block(nobs: int) -> int:
    """Return the number of draws to compute together, if each has ``nobs`` observations."""
    return max(1, _BLOCK_CELLS // nobs)


def progress_bar(description: str, unit: str, total: int | None = None, quiet: bool = False) -> "tqdm":
    """Make a bar that appears after a few seconds. It stays hidden where there is no console, as under pythonw."""
    from tqdm import tqdm

    has_console = sys.stderr is not None and not getattr(sys.stderr, "closed", False)
    options = {"disable": True} if quiet or not has_console else {}
    return tqdm(total=total, delay=_PROGRESS_BAR_DELAY_SECONDS, desc=description, unit=unit, leave=False, **options)


def _independent_generators(parent: np.random.Generator, count: int) -> Iterator[np.random.Generator]:
    """Spawn ``count`` independent generators. They are made one at a time, because each takes a kilobyte."""
    if not hasattr(parent.bit_generator.seed_seq, "spawn"):
        # A RandomState has no seed sequence to spawn from, so its next 128 bits seed one.
        parent = np.random.default_rng(parent.integers(2**32, size=4))
    return (parent.spawn(1)[0] for _ in range(count))


def generator(seed: Seed) -> np.random.Generator:
    """Convert the user's ``seed`` to a NumPy random generator."""
    if isinstance(seed, np.random.RandomState):
        # This is what default_rng does from NumPy 2.2 on. The two objects then share one state.
        return np.random.Generator(seed._bit_generator)
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise PanelFrontierError(
            f"seed must be a whole number, 0 or more, a Generator, a RandomState or None; got {seed!r}."
        ) from error
