import pandas as pd
import pytest

from causallearn_sigma import MixedGraph, sigma_cd

from ..examples import CHAIN, edge_texts, knockout_study

STAR = MixedGraph("habcde", ["ha", "hb", "hc", "de"])


def ask(graph, *experiments, shifts=False):
    tables = [pd.DataFrame(columns=list(graph.nodes))] * (1 + len(experiments))
    targets = [[], *map(list, experiments)]
    return sigma_cd(
        tables, "sigma_separation", true_graph=graph, targets=targets, shifts=shifts, prove="none"
    )


@pytest.mark.parametrize("kind", ["held", "randomized"])
def test_the_hub_comes_first_and_running_it_settles_its_edges(kind):
    first = ask(STAR).suggest(kind=kind).iloc[0]
    assert (first.targets, first.edges) == (("h",), ("h o-o a", "h o-o b", "h o-o c"))
    after = ask(STAR, first.targets, shifts=kind == "held")
    assert edge_texts(after.G) == ["d o-o e", "h --> a", "h --> b", "h --> c"]


def test_several_targets_at_once_and_only_those_allowed():
    result = ask(STAR)
    best = result.suggest(at_once=2).iloc[0]
    assert (best.settles, best.targets[0], best.targets[1] in "de") == (4, "h", True)
    assert set(result.suggest(["a", "d"]).targets) == {("a",), ("d",)}


def test_nothing_is_open_once_all_is_settled():
    assert not sigma_cd(**knockout_study(CHAIN)).suggest(CHAIN.nodes)["score"].any()


def test_no_experiment_is_suggested_twice():
    result = ask(STAR, *STAR.nodes)
    with pytest.warns(UserWarning, match="Every variable has been a target.*at_once=2"):
        assert result.suggest().empty
    assert all(len(own) == 2 for own in result.suggest(at_once=2).targets)
    assert ("h",) not in set(ask(STAR, "h").suggest().targets)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": ["z"]}, "variables: 'z' is not"),
        ({"variables": []}, "variables is empty"),
        ({"at_once": 0}, "at_once must be"),
        ({"kind": "gentle"}, "kind must be one of"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        ask(STAR).suggest(**options)


def test_the_middle_of_a_chain_tells_more_than_its_ends():
    table = ask(MixedGraph("abc", ["ab", "bc"])).suggest().set_index("targets")
    assert table["settles"].to_dict() == {("b",): 2, ("a",): 1, ("c",): 1}
