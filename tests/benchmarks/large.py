"""Default calls at ten to fifty variables, beside FCI."""

import numpy as np

from .common import (
    Journal,
    discover,
    print_table,
    run_fci,
    simulate,
    spread,
    timed,
)
from .scoring import scores, scores_of_result

MODELS = {10: 30, 20: 20, 50: 10}


def both(size, interventions, seed):
    truth, data, targets = simulate(size, interventions, 2000, seed)
    result, seconds = timed(discover, data, targets=targets)
    pag, fci_seconds = timed(run_fci, data[0])
    theirs = {f"fci_{name}": value for name, value in scores(truth, pag).items()}
    return {
        "seconds": seconds,
        "fci_seconds": fci_seconds,
        **scores_of_result(truth, result),
        **theirs,
    }


def large():
    journal, costs, quality = Journal("large"), [], []
    for size, models in MODELS.items():
        for interventions in (0, 5):
            rows = [journal.measure(both, size, interventions, seed) for seed in range(models)]
            case = [size, interventions]
            times = spread(rows, "seconds", 1), spread(rows, "fci_seconds", 1)
            costs.append([*case, models, *times, spread(rows, "megabytes", 0)])
            gain = np.array([row["f1"] - row["fci_f1"] for row in rows])
            true, shown = (sum(row[k] for row in rows) for k in ("true_arrows", "arrows"))
            quality.append(
                [
                    *case,
                    *(spread(rows, column, 3, min) for column in ("f1", "fci_f1")),
                    f"{gain.mean():+.3f} ± {gain.std(ddof=1) / len(gain) ** 0.5:.3f}",
                    *(spread(rows, column, 2, min) for column in ("ap", "fci_ap")),
                    f"{true} of {shown}",
                ]
            )
    case = ["variables", "interventions"]
    print_table([*case, "models", "ours, s", "fci, s", "ours, MB"], costs)
    print_table([*case, "F1", "FCI's F1", "mean F1 gain", "AP", "FCI's AP", "true `-->`"], quality)
