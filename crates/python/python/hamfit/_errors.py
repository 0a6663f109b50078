"""Exceptions, warnings and log records."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from . import _native
from ._wording import in_python

logger = logging.getLogger("hamfit")


class HamfitError(ValueError):
    """Any failure of hamfit. Its message names the place, the cause and the remedy."""


class FileError(HamfitError):
    """A table or a file could not be read or written, or is not what it should be."""


class UsageError(HamfitError):
    """An argument makes no sense."""


class DataError(HamfitError):
    """The data cannot support a fit."""


class DivergedError(HamfitError):
    """The motion ran off to infinity or into a singularity."""


class EquationError(HamfitError):
    """A written model is wrong, or does not suit the columns."""


class HamfitWarning(UserWarning):
    """A result that should not be taken on trust."""


_KINDS: dict[str, type[HamfitError]] = {
    "File": FileError,
    "Usage": UsageError,
    "Data": DataError,
    "Diverged": DivergedError,
    "Equations": EquationError,
}


def warn(text: str) -> None:
    """Warn at the user's line that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(os.path.dirname(__file__))
        or frame.f_globals.get("__name__") == "contextlib"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, HamfitWarning, stacklevel=level)


def pass_on_messages() -> None:
    """Turn the library's warnings into Python's, and its notes into log records."""
    for level, text in _native.take_messages():
        if level in ("WARN", "ERROR"):
            warn(in_python(text))
        else:
            logger.log(logging.INFO if level == "INFO" else logging.DEBUG, "%s", in_python(text))


@contextmanager
def library() -> Iterator[None]:
    """Surround a call into the native module."""
    _native.listen(logger.isEnabledFor(logging.DEBUG))
    try:
        yield
    except _native.Failure as failure:
        kind, message = failure.args
        raise _KINDS.get(kind, HamfitError)(in_python(message)) from None
    finally:
        pass_on_messages()
