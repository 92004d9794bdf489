"""Tasks that last as long as a block."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager


@asynccontextmanager
async def in_background(*jobs: Coroutine[object, object, object]) -> AsyncIterator[None]:
    """Unlike a TaskGroup, it never cancels the block. What a job raises is a callback's error."""
    tasks = [asyncio.create_task(job) for job in jobs]
    for task in tasks:
        task.add_done_callback(lambda done: done.cancelled() or done.result())
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
