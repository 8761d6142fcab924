"""Proving answers at five to eight variables, beside the published procedures."""

import numpy as np

from causallearn_sigma import solve

from .baselines import baseline_a, baseline_b
from .common import Journal, discover, run_fci, simulate, timed
from .tables import how_many, print_table, spread

MODELS = 6
BASELINE_MODELS = 5  # with 0 to 4 interventions; the baseline can take over ten minutes on one
LIMIT = 60.0
PAPER = "rank_fisherz", 0.05, -1


def five_variables(seed):
    """The paper's setting: 10,000 rows and alpha 0.001."""
    _, data, targets = simulate(5, seed % 6, 10_000, seed)
    return timed(discover, data, "rank_fisherz", 0.001, -1, targets=targets), data


def ours_five(seed):
    (result, seconds), data = five_variables(seed)
    confidences = result.edge_table["confidence"].tolist()
    fci_seconds = timed(run_fci, data[0], 0.001)[1]
    solving = timed(solve, result.statements, result.nodes, show_progress=False)[1]
    times = {"seconds": seconds, "solving": solving, "fci": fci_seconds}
    return {**times, "exact": result.exact, "values": confidences}


def paper_five(seed):
    (result, _), _ = five_variables(seed)
    values, seconds = timed(baseline_a, result.statements, result.nodes)
    return {"seconds": seconds, "values": values}


def five():
    journal, rows = Journal("five"), []
    for seed in range(BASELINE_MODELS):
        ours, paper = journal.measure(ours_five, seed), journal.measure(paper_five, seed)
        same = np.allclose(ours["values"], paper["values"], rtol=0, atol=1e-6)
        rows.append({**ours, "a": paper["seconds"], "ratio": paper["seconds"] / ours["seconds"]})
        rows[-1].update(same=same, a_megabytes=paper["megabytes"])
        rows[-1].update(solver_ratio=paper["seconds"] / ours["solving"])
    print_table(
        [
            "exact",
            "equal to A",
            "ours, s",
            "A, s",
            "A / ours",
            "A / solve()",
            "fci, s",
            "ours, MB",
            "A, MB",
        ],
        [
            [
                *(how_many(rows, column) for column in ("exact", "same")),
                spread(rows, "seconds"),
                spread(rows, "a", 0),
                spread(rows, "ratio", 0, min),
                spread(rows, "solver_ratio", 0, min),
                spread(rows, "fci", 3),
                *(spread(rows, column, 0) for column in ("megabytes", "a_megabytes")),
            ]
        ],
    )


def proved(size, seed, prove):
    _, data, targets = simulate(size, seed % 4, 1000, seed)
    return timed(discover, data, *PAPER, targets=targets, prove=prove, time_limit=LIMIT)


def ours(size, seed, prove):
    result, seconds = proved(size, seed, prove)
    signed = result.edge_table["status"].isin(["exact", "sign"]).all()
    done = bool(signed if prove == "signs" else result.optimal)
    return {"seconds": seconds, "done": done, "loss": result.loss}


def published(size, seed):
    result, _ = proved(size, seed, "none")
    loss, seconds = timed(baseline_b, result.statements, result.nodes, LIMIT)
    return {"seconds": min(seconds, LIMIT), "done": loss is not None, "loss": loss}


def optimum():
    journal, lines = Journal("optimum"), []
    for size, prove in ((6, "optimum"), (7, "optimum"), (6, "signs"), (8, "optimum")):
        rows = [journal.measure(ours, size, seed, prove) for seed in range(MODELS)]
        line = [
            size,
            prove,
            how_many(rows, "done"),
            spread(rows, "seconds"),
            spread(rows, "megabytes", 0),
        ]
        if prove == "optimum" and size < 8:
            theirs = [journal.measure(published, size, seed) for seed in range(MODELS)]
            for row, other in zip(rows, theirs, strict=True):
                assert not (row["done"] and other["done"]) or row["loss"] == other["loss"]
                other["ratio"] = other["seconds"] / row["seconds"]
            line += [
                how_many(theirs, "done"),
                spread(theirs, "seconds", 1),
                spread(theirs, "ratio", 0, min),
            ]
        lines.append(line + [""] * (8 - len(line)))
    header = ["variables", "prove", "proved", "ours, s", "ours, MB", "B proved", "B, s", "B / ours"]
    print_table(header, lines)


def search_against_proof(size, seed):
    _, data, targets = simulate(size, seed % 4, 1000, 100 + seed)
    found = discover(data, targets=targets, solver="search", prove="none")
    truth = found.refit(prove="signs", seed=1, time_limit=LIMIT / 12)
    table = found.edge_table.assign(true=truth.edge_table["confidence"])
    known = table[truth.edge_table["status"].isin(["exact", "sign"])]
    estimates = known[known["status"] == "estimate"]
    return {
        "proved": truth.optimal,
        "found": found.loss == truth.loss,
        "edges": len(known),
        "estimates": len(estimates),
        "right": int((np.sign(estimates["confidence"]) == np.sign(estimates["true"])).sum()),
    }


def search():
    journal, lines = Journal("search"), []
    for size, models in ((5, 30), (6, 30), (7, 20)):
        rows = [journal.measure(search_against_proof, size, seed) for seed in range(models)]
        known = [row for row in rows if row["proved"]]
        edges, estimates, right = (
            sum(r[k] for r in known) for k in ("edges", "estimates", "right")
        )
        lines.append(
            [
                size,
                how_many(rows, "proved"),
                how_many(known, "found"),
                f"{estimates} of {edges}",
                f"{right} of {estimates}",
            ]
        )
    print_table(
        ["variables", "optimum proved", "found by the search", "marked `estimate`", "right sign"],
        lines,
    )
