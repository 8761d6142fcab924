import networkx as nx
import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import MixedGraph, sigma_cd, solve

from ..examples import true_statements


def treatment_table(seed=0):
    """i, j, z → t → y ← z, where the effect of t on y is 1."""
    i, j, z, t, y = np.random.default_rng(seed).normal(size=(5, 5000))
    t = t + i + j + z
    return pd.DataFrame({"i": i, "j": j, "z": z, "t": t, "y": y + t + 2 * z})


def test_leaving_edges_out_is_said():
    with pytest.warns(UserWarning, match="leaves out.*'z o-> t'.*likely_graph"):
        assert list(sigma_cd(treatment_table()).to_networkx().edges()) == [("t", "y")]


@pytest.mark.filterwarnings("error")
def test_hidden_causes_become_parent_nodes():
    truth = MixedGraph("abc", ["ab", "bc"], ["ac"])
    result = solve(true_statements(truth, [(), "a", "b", "c"]), "abc")
    graph = result.to_networkx(hidden_as_nodes=True)
    assert nx.is_directed_acyclic_graph(graph)
    assert dict(graph.nodes(data="observed"))["hidden(a, c)"] == "no"
    assert graph.edges["hidden(a, c)", "c"]["confidence"] == np.inf
    assert MixedGraph.from_networkx(graph).latent_projection("hidden(a, c)") == truth
