"""A resource that stays open through a reload, unless its own settings change."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from typing import Generic, ParamSpec, TypeVar

_T = TypeVar("_T")
_P = ParamSpec("_P")


class Slot(Generic[_T]):
    def __init__(self) -> None:
        self.held: _T | None = None
        self._recipe: object = None
        self._stack = AsyncExitStack()

    async def fill(
        self,
        opener: Callable[_P, AbstractAsyncContextManager[_T]],
        *arguments: _P.args,
        **named: _P.kwargs,
    ) -> None:
        """Open `opener(*arguments)` in place of what is held, unless that came from the same."""
        if (recipe := (opener, arguments, named)) != self._recipe:
            await self.empty()
            self.held = await self._stack.enter_async_context(opener(*arguments, **named))
            self._recipe = recipe

    async def empty(self) -> None:
        self.held = self._recipe = None
        await self._stack.aclose()
