"""Independent pieces of one computation, on threads. Their number never affects the result."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from emgp._threads import workers

Item = TypeVar("Item")
Answer = TypeVar("Answer")

#: With fewer rows than this, a piece of work is mostly Python, for which threads take turns.
ROWS_WORTH_THREADS = 500


def in_order(
    function: Callable[[Item], Answer], items: Iterable[Item], threaded: bool = True
) -> Iterator[Answer]:
    """`map`, with a few answers worked out ahead. Only code that frees the GIL gains by it."""
    count = workers() if threaded else 1
    if count == 1:
        yield from map(function, items)
        return
    pool, pending = ThreadPoolExecutor(count), deque[Future[Answer]]()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
