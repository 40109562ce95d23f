"""One line on standard error, for any work that turns out to take more than a moment.

Long work says what it is, by `tracked` or `working`, and need not know who is watching.
"""

import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

Item = TypeVar("Item")
Progress: TypeAlias = Callable[[int, int], None] | bool
"""What a user passes: whether to show the line, or a function of the steps done and in all."""

PATIENCE = 2.0  # seconds before anything is shown
_REFRESH = 0.25
_BAR = 16  # characters

_is_command = ContextVar("is_command", default=False)
_open = threading.local()  # each thread's unfinished work, outermost first


@dataclass(eq=False)
class _Work:
    title: str
    total: int | None
    done: int = 0
    began: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    def __str__(self) -> str:
        if self.total:
            return f"{self.title} {self.done:,}/{self.total:,}"
        return f"{self.title} ({self.done:,} done)" if self.done else self.title


def _line(stack: list[_Work]) -> str:
    """Brief work within other work is left out, or the line would flicker."""
    if not (lasting := [work for work in stack if work.seconds >= PATIENCE]):
        return ""
    minutes, seconds = divmod(int(lasting[0].seconds), 60)
    share = next((work.done / work.total for work in lasting if work.total), None)
    bar = "" if share is None else f"[{'#' * int(_BAR * share):-<{_BAR}}] "
    return f"{minutes}:{seconds:02} {bar}{' > '.join(map(str, lasting))}"


def _is_watched() -> bool:
    if setting := os.environ.get("SYMIDM_PROGRESS"):
        return setting != "0"
    if getattr(sys.stderr, "isatty", bool)():
        return _is_command.get() or hasattr(sys, "ps1")  # a prompt has that, and a script has not
    return type(sys.stderr).__module__.startswith("ipykernel")


@contextmanager
def as_a_command() -> Iterator[None]:
    """Within it, work is shown if standard error is a terminal."""
    token = _is_command.set(True)
    try:
        yield
    finally:
        _is_command.reset(token)


@contextmanager
def _drawing(stack: list[_Work]) -> Iterator[None]:
    """A thread draws, so that the clock runs on during one long step."""
    stream, finished = sys.stderr, threading.Event()

    def draw() -> None:
        width, wait = 0, PATIENCE
        with suppress(OSError, ValueError):  # a closed stream must not end the work
            while not finished.wait(wait):
                text = _line([*stack])[: shutil.get_terminal_size().columns - 1]
                print(f"\r{text:<{width}}", end="", file=stream, flush=True)
                width, wait = len(text), _REFRESH
            if width:
                print(f"\r{'':<{width}}\r", end="", file=stream, flush=True)

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


@contextmanager
def working(
    title: str, total: int | None = None, progress: Progress | None = None
) -> Iterator[Callable[[], None]]:
    """Gives a function to call after each step, if there are steps. It is also a decorator.

    The outermost work decides whether the line is drawn, for all that goes on within it.
    """
    stack: list[_Work] = vars(_open).setdefault("stack", [])
    work = _Work(title, total)
    is_drawn = not stack and (_is_watched() if progress is None else progress is True)

    def step() -> None:
        work.done += 1
        if callable(progress) and total is not None:
            progress(work.done, total)

    stack.append(work)
    try:
        with _drawing(stack) if is_drawn else nullcontext():
            yield step
    finally:
        stack.remove(work)


def tracked(
    items: Iterable[Item], title: str, progress: Progress | None = None, total: int | None = None
) -> Iterator[Item]:
    """The `items`, each counted as a step once the loop has dealt with it."""
    with working(title, len(items) if isinstance(items, Sized) else total, progress) as step:
        for item in items:
            yield item
            step()
