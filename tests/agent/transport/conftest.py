import asyncio
import gc

import pytest


@pytest.fixture
async def loop_errors():
    """What callbacks and tasks raised. Anything left in it fails the test."""
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    yield errors
    gc.collect(1)
    assert errors == []
