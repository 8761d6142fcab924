"""Writing and reading a document as strict JSON, so that damage is avoided or noticed."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import stat
import uuid
from collections.abc import Collection
from itertools import product
from pathlib import Path
from typing import Any

from .document import FORMAT, VERSION

FLOATS = frozenset({"weight", "log_p", "alpha", "margin", "effort", "confidence"})
MAYBE_FLOATS = ("time_limit",), ("loss",), ("labels", "shifts")


def _text(document: dict[str, Any]) -> str:
    content = {key: value for key, value in document.items() if key != "sha256"}
    return json.dumps(content, sort_keys=True, separators=(",", ":"))


def _digest(document: dict[str, Any]) -> str:
    return hashlib.sha256(_text(document).encode()).hexdigest()


def _checksum(document: dict[str, Any]) -> str:
    """JSON has one kind of number, so 1.0 counts as 1."""

    def plain(text: str) -> float:
        return int(value) if (value := float(text)).is_integer() else value

    return _digest(json.loads(_text(document), parse_float=plain))


def _restored(value: Any, floats: Collection[str], *, inside: bool = False) -> Any:
    """Return a document in which all numbers under these keys are floats."""
    if isinstance(value, dict):
        return {
            k: _restored(entry, floats, inside=inside or k in floats) for k, entry in value.items()
        }
    if isinstance(value, list):
        return [_restored(entry, floats, inside=inside) for entry in value]
    return float(value) if inside and type(value) is int else value


def _verified(document: dict[str, Any]) -> dict[str, Any] | None:
    """Before version 3 the checksum told 1.0 from 1, which a JSON tool may not have done."""
    checksum = document.get("sha256")
    if checksum == (_digest if document.get("version") in (1, 2) else _checksum)(document):
        return document
    for chosen in product(*(((), keys) for keys in MAYBE_FLOATS)):
        restored = _restored(document, FLOATS.union(*chosen))
        if checksum == _digest(restored):
            return restored
    return None


def _copy_permissions(old: Path, new: Path) -> None:
    if not old.exists():
        return
    facts = old.stat()
    for owner, group in ((-1, facts.st_gid), (facts.st_uid, -1)):
        with contextlib.suppress(OSError, AttributeError):  # not ours to give, or Windows
            os.chown(new, owner, group)
    new.chmod(stat.S_IMODE(facts.st_mode))


def write_file(document: dict[str, Any], path: str | os.PathLike[str]) -> None:
    signed = {**document, "sha256": _checksum(document)}
    write_text(json.dumps(signed, allow_nan=False, separators=(",", ":")), path)


def write_text(text: str, path: str | os.PathLike[str]) -> None:
    path = Path(path).resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"path: the folder {str(path.parent)!r} does not exist. Create it.")
    # Written beside the target and then renamed, so that a crash never leaves half a file.
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            _copy_permissions(path, draft)
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    name, remedy = repr(os.fspath(path)), "Restore it from a copy, or save the result again."
    try:
        document = json.loads(
            Path(path).read_bytes(), parse_int=lambda s: -0.0 if s == "-0" else int(s)
        )
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is damaged: it is not JSON ({error}). {remedy}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{name} is not a saved result. Pass a file that Result.save() wrote.")
    if isinstance(document.get("version"), int) and document["version"] > VERSION:
        return document
    if (verified := _verified(document)) is None:
        raise ValueError(f"{name} is damaged: its content does not match its checksum. {remedy}")
    return verified
