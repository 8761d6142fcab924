"""Screens with several guides a cell, and AnnData."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from causallearn_sigma import load, sigma_cd

from ..benchmarks import families
from ..benchmarks.scoring import scores_of_result
from ..examples import ARROWS, as_screen, edge_texts


def labels_of(guides):
    return ["+".join(guides.columns[row]) or "safe" for row in guides.to_numpy(bool)]


@pytest.mark.parametrize("lowered", [True, False])
def test_many_combinations_cost_only_their_guides(lowered, tmp_path):
    truth, cells, guides = families.pooled_guides(0, 14, 3000, lowered=lowered)
    cells = cells.assign(guide=labels_of(guides))
    result = sigma_cd(cells, regime="guide")
    assert scores_of_result(truth, result)["ap"] > 0.93
    assert len(result.targets) == 14
    assert "poor" not in str(result)
    result.save(tmp_path / "result.json")
    again = load(tmp_path / "result.json").refit(cells)
    assert np.abs(again.probabilities - result.probabilities).to_numpy().mean() < 0.01


def test_a_table_of_guides_is_read_as_its_labels_are():
    _, cells, guides = families.pooled_guides(1, 9, 900)
    guides.iloc[:50] = 0
    expected = sigma_cd(cells, regime=labels_of(guides), control="safe", effort=0.5).probabilities
    thin = sparse.csr_matrix(guides.to_numpy())
    for table in (
        guides.sample(frac=1, random_state=0),
        guides.astype(pd.SparseDtype(int, 0)),
        thin,
    ):
        found = sigma_cd(cells, regime=table, effort=0.5).probabilities
        assert np.abs(found - expected).to_numpy().mean() < 0.01
    with pytest.raises(ValueError, match="only 0 and 1, but its column 'X1' has 2"):
        sigma_cd(cells, regime=guides.assign(X1=2))
    with pytest.raises(ValueError, match="8 columns without names"):
        sigma_cd(cells, regime=thin[:, 1:])


def annotated(cells, matrix=np.asarray):
    """All that is read of an AnnData."""
    obs = cells[["gene"]].assign(plate=np.arange(len(cells)) % 2).rename(index=str)
    genes = cells.drop(columns="gene")
    return SimpleNamespace(X=matrix(genes.to_numpy(np.float32)), obs=obs, var_names=genes.columns)


@pytest.mark.parametrize("matrix", [np.asarray, sparse.csr_matrix])
def test_anndata_is_a_table(matrix):
    cells = annotated(as_screen(np.random.default_rng(0), 150, controls=150, moved=-3), matrix)
    assert edge_texts(sigma_cd(cells, regime="gene", control="none", batch="plate").G) == ARROWS
    with pytest.raises(ValueError, match=r"'genes' is not a column of obs. Did you mean 'gene'"):
        sigma_cd(cells, regime="genes")
    cells.var_names = ["a", "b", "c", "d", "a"]
    with pytest.raises(ValueError, match=r"named 'a'.*var_names_make_unique"):
        sigma_cd(cells, regime="gene")


def test_labels_with_underscores_and_guide_numbers_are_read():
    cells = as_screen(np.random.default_rng(0), 100, controls=100, moved=-3)
    both = cells[cells["gene"] == "x3"].assign(gene="x3_x4", x4=lambda own: own["x4"] - 3)
    cells["gene"] += np.where(np.arange(len(cells)) % 2, "_g1", "_2")
    result = sigma_cd(pd.concat([cells, both[:50]]), regime="gene", control="none")
    assert result.target_probabilities.loc["x3_x4"].tolist() == [0, 0, 0, 1, 1]
    assert result.target_probabilities.loc["x1_g1"].tolist() == [0, 1, 0, 0, 0]
    assert edge_texts(result.G) == ARROWS
