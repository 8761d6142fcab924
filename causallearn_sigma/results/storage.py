"""Opening saved results."""

from __future__ import annotations

import os
from typing import Any

from .document import read_document
from .files import read_file
from .result import Result


def from_document(document: dict[str, Any]) -> Result:
    """Pickles written by release 0.1.0 call this by name."""
    return Result(read_document(document))


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote.

    Parameters
    ----------
    path : str or path
        A file from this release or any earlier one.

    Raises
    ------
    ValueError
        If the file is damaged, is no saved result, or comes from a later release.

    Examples
    --------
    >>> import tempfile
    >>> from causallearn_sigma import solve
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     solve([], "ab").save(f"{folder}/result.json")
    ...     load(f"{folder}/result.json").nodes
    ('a', 'b')
    """
    return from_document(read_file(path))
