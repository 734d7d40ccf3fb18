"""The progress of a command without a run: the stage that it is in, and the time gone."""

import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from pipeline.command.console import printable
from wcmdp.support.stages import listening

TICK_SECONDS = 0.25
# Where stderr is not a terminal, a quick command prints nothing, and a slow one's log stays short.
FIRST_LINE_SECONDS = 3.0
LINE_SECONDS = 10.0
USUAL_WIDTH = 80  # of a terminal that does not tell its own


@contextmanager
def showing_stages() -> Iterator[None]:
    """Show the block's stages on stderr. Between them nothing is shown, so print only there."""
    if sys.stderr is None:  # it was closed before the start
        yield
        return
    status = _StatusLine(sys.stderr)
    has_ended = threading.Event()
    show_warning = warnings.showwarning

    def keep_ticking() -> None:
        while not has_ended.wait(TICK_SECONDS):
            status.tick()

    def show_warning_on_its_own_line(*arguments: Any, **options: Any) -> None:
        with status.erased():
            show_warning(*arguments, **options)

    ticker = threading.Thread(target=keep_ticking, daemon=True)
    ticker.start()
    warnings.showwarning = show_warning_on_its_own_line
    try:
        with listening(status.set_stages):
            yield
    finally:
        warnings.showwarning = show_warning
        has_ended.set()
        ticker.join()


class _StatusLine:
    """One line that is drawn over on a terminal. Anywhere else, a new line now and then."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._is_terminal = stream.isatty()
        self._lock = threading.RLock()
        self._stages: tuple[str, ...] = ()
        self._drawn = ""
        self._began = time.monotonic()
        self._next_line = self._began + FIRST_LINE_SECONDS

    def set_stages(self, stages: tuple[str, ...]) -> None:
        with self._lock:
            is_other_work = stages[:1] != self._stages[:1]
            self._stages = stages
            if is_other_work:  # inner stages can change far too often to draw each
                self.tick()

    def tick(self) -> None:
        with self._lock:
            if self._is_terminal:
                self._draw(self._text())
            elif self._stages and time.monotonic() >= self._next_line:
                self._next_line = time.monotonic() + LINE_SECONDS
                self._write(f"{self._text()}\n")

    @contextmanager
    def erased(self) -> Iterator[None]:
        """Keep the line empty during the block."""
        with self._lock:
            self._draw("")
            yield

    def _text(self) -> str:
        if not self._stages:
            return ""
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        return printable(f"[{minutes:02}:{seconds:02}] {': '.join(self._stages)}")

    def _draw(self, text: str) -> None:
        text = text[: self._width() - 1]  # a line that wraps cannot be drawn over
        if text != self._drawn:
            self._write(f"\r{' ' * len(self._drawn)}\r{text}")
            self._drawn = text

    def _width(self) -> int:
        try:
            return os.get_terminal_size(self._stream.fileno()).columns or USUAL_WIDTH
        except OSError:
            return USUAL_WIDTH

    def _write(self, text: str) -> None:
        with suppress(OSError):  # a full disk or a closed pipe must not cost the result
            self._stream.write(text)
            self._stream.flush()
