"""Writing and reading a document as strict JSON, so that damage is avoided or noticed."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import stat
import uuid
from pathlib import Path
from typing import Any

from .document import FORMAT, VERSION


def _checksum(document: dict[str, Any]) -> str:
    content = {key: value for key, value in document.items() if key != "sha256"}
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _copy_permissions(old: Path, new: Path) -> None:
    if not old.exists():
        return
    facts = old.stat()
    for owner, group in ((-1, facts.st_gid), (facts.st_uid, -1)):
        with contextlib.suppress(OSError, AttributeError):  # not ours to give, or Windows
            os.chown(new, owner, group)
    new.chmod(stat.S_IMODE(facts.st_mode))


def write_file(document: dict[str, Any], path: str | os.PathLike[str]) -> None:
    path = Path(path).resolve()
    text = json.dumps(
        {**document, "sha256": _checksum(document)}, allow_nan=False, separators=(",", ":")
    )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"path: the folder {str(path.parent)!r} does not exist. Create it.")
    # Written beside the target and then renamed, so that a crash never leaves half a file.
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="ascii") as file:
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
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is damaged: it is not JSON ({error}). {remedy}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{name} is not a saved result. Pass a file that Result.save() wrote.")
    is_newer = isinstance(document.get("version"), int) and document["version"] > VERSION
    if not is_newer and document.get("sha256") != _checksum(document):
        raise ValueError(f"{name} is damaged: its content does not match its checksum. {remedy}")
    return document
