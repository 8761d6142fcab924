"""Printing results as Markdown."""

import numpy as np


def print_table(header, rows):
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)


def spread(rows, column, digits=2, worst=max):
    """Return a column's median, and its worst value in parentheses."""
    values = [row[column] for row in rows]
    return f"{np.median(values):.{digits}f} ({worst(values):.{digits}f})"


def how_many(rows, column):
    return f"{sum(bool(row[column]) for row in rows)} of {len(rows)}"
