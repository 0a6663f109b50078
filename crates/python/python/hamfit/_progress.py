"""The progress of a fit, in a terminal or a notebook."""

import sys
import time
from dataclasses import dataclass
from typing import Any

# A fit that is over sooner than this shows nothing.
_QUIET_SECONDS = 0.5
_WIDTH = 30


@dataclass(frozen=True)
class Progress:
    """A fit after `passes` passes, with about this `fraction` of its limit on work used."""

    passes: int
    fraction: float
    error: float
    held_out_error: float | None


def _is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class Bar:
    """A line that is written over, or an output of a cell that is replaced."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._shown = 0
        self._handle: Any = None

    @staticmethod
    def has_audience() -> bool:
        return _is_in_notebook() or (sys.stderr is not None and sys.stderr.isatty())

    def __call__(self, progress: Progress) -> None:
        seconds = time.monotonic() - self._start
        if seconds < _QUIET_SECONDS:
            return
        share = min(progress.fraction, 1.0)
        words = f"pass {progress.passes}: error {progress.error:.2e}"
        if progress.held_out_error is not None:
            words += f", held out {progress.held_out_error:.2e}"
        line = f"{seconds:3.0f}s [{'=' * int(_WIDTH * share):{_WIDTH}}] {words}"
        if _is_in_notebook():
            html = f'<progress value="{share:.3f}"></progress> {seconds:.0f} s, {words}'
            self._display({"text/html": html, "text/plain": line})
        else:
            sys.stderr.write(f"\r{line:{self._shown}}")
            sys.stderr.flush()
            self._shown = len(line)

    def _display(self, bundle: dict[str, str]) -> None:
        if self._handle is None:
            display = sys.modules["IPython.display"].display
            self._handle = display(bundle, raw=True, display_id=True)
        else:
            self._handle.update(bundle, raw=True)

    def close(self) -> None:
        if self._handle is not None:
            self._display({"text/html": "", "text/plain": ""})
        elif self._shown:
            sys.stderr.write(f"\r{'':{self._shown}}\r")
            sys.stderr.flush()
