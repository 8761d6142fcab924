"""Running a page of the manual: `python tests/manual.py PAGE` needs only the installed package."""

import contextlib
import io
import re
import sys
from pathlib import Path

# A Python block, and the block of output that may follow it.
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL)


def outputs(page, names):
    """Run the page's examples in order. Yield what each printed, and what the page shows."""
    for example in EXAMPLE.finditer(page.read_text(encoding="utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(example[1], names)
        yield printed.getvalue(), example[2]


def check(page):
    """Return the names that the examples defined."""
    names = {"__name__": "__main__"}
    for printed, shown in outputs(page, names):
        assert shown is None or printed.split() == shown.split(), f"{page} printed:\n{printed}"
    return names


if __name__ == "__main__":
    check(Path(sys.argv[1]))
