"""What mending does and costs: `python -m tests.benchmarks.repairs FOLDER`.

FOLDER is as for `real_tables`.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from causallearn_sigma import sigma_cd
from causallearn_sigma.data.intake import Description, read_data

from ..examples import chain
from .common import timed
from .scoreboard import cases
from .tables import print_table

SEEDS = range(900, 910)


def repairs_of(data, **description):
    try:
        return [own.action for own in read_data(data, Description(**description)).repairs]
    except ValueError as error:
        return [f"Refused: {error}"]


def clean_data(folder):
    paths = (path for path in sorted(folder.rglob("*.csv*")) if ".edges" not in path.name)
    tables = {path.name: pd.read_csv(path) for path in paths}
    for path in sorted(folder.glob("*.txt")):
        if "ground" not in path.name:
            tables[path.name] = pd.read_csv(path, sep="\t", na_values="*")
    found = {name: repairs_of(table) for name, table in tables.items()}
    for key, make in cases(None, SEEDS[:3]):
        case = make()
        found[key] = repairs_of(case.data, targets=case.targets)
    print(f"{len(tables)} public tables and {len(found) - len(tables)} simulated studies")
    for name, actions in found.items():
        print(*(f"{name}: {action}\n" for action in actions), sep="", end="")


def faults(rng):
    """Yield each fault's table, and the clean one with its options."""
    table = chain(rng, 1000, 5)
    gappy = table.mask(rng.random(table.shape) < 0.1)
    yield "codes", gappy.fillna(-999), gappy, {}
    yield "filled means", gappy.fillna(gappy.mean()), gappy, {}
    yield "error cells", gappy.astype(object).fillna("#N/A!"), gappy, {}
    who = np.repeat(range(125), 8)
    visits = (table + rng.normal(size=(125, 5))[who]).assign(who=who)
    yield "subjects", visits, visits, {"groups": "who"}
    extra = {"id": range(1000), "one": 1, "none": np.nan, "again": 1.8 * table.x1 + 32}
    extra |= {"day": pd.date_range("2020", periods=1000), "total": table.x0 + table.x3}
    yield "spare columns", table.assign(**extra), table, {}
    labelled = table.assign(x2=np.where(table.x2 > 0, "yes", "no"))
    typed = labelled.x2.mask(rng.random(1000) < 0.3, labelled.x2.str.title() + " ")
    yield "spellings", labelled.assign(x2=typed), labelled, {}
    yield "copied rows", pd.concat([table, table[:400]]), table, {}


def marks(result):
    return {str(edge) for edge in result.edges if "total" not in str(edge)}


def untidy_data():
    same = {}
    for seed in SEEDS:
        for name, table, clean, options in faults(np.random.default_rng(seed)):
            is_same = marks(sigma_cd(table)) == marks(sigma_cd(clean, **options))
            same[name] = same.get(name, 0) + is_same
    print_table(["fault", f"clean graphs of {len(SEEDS)}"], list(same.items()))


def cost():
    lines = []
    for rows, columns in (200, 5), (1000, 8), (100_000, 10), (1000, 50), (1000, 200):
        table = chain(np.random.default_rng(0), rows, columns)
        mended, plain = (
            min(timed(read_data, table, Description(repair=repair))[1] for _ in range(5))
            for repair in (True, False)
        )
        call = min(timed(lambda own: sigma_cd(own).G, table)[1] for _ in range(2))
        lines.append([f"{rows} x {columns}", f"{(mended - plain) / call:.1%}"])
    print_table(["table", "mending's share of a call"], lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    clean_data(Path(sys.argv[1]))
    untidy_data()
    cost()
