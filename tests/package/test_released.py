"""What an earlier release saved still opens, and programs written against it still work."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import Ancestor, load

from .. import released

RELEASES = {
    folder.name.removeprefix("release-"): folder
    for folder in sorted((Path(__file__).parents[1] / "data").glob("release-*"))
}
EXPECTED = {name: json.loads((at / "expected.json").read_text()) for name, at in RELEASES.items()}


def cases(*groups):
    return [(r, group, name) for r in RELEASES for group in groups for name in EXPECTED[r][group]]


def test_every_release_has_samples():
    assert {"c339e75", "05da7ea", "4a5f02b", "cdb1866", "0.4.0"} <= RELEASES.keys()


@pytest.mark.parametrize(("release", "group", "name"), cases("objects", "more-objects"))
def test_a_pickle_opens_whole_and_pickles_again(release, group, name):
    has_table = release not in ("c339e75", "05da7ea") and group == "more-objects"
    if has_table and pd.__version__.startswith("2."):
        pytest.skip("This sample holds a table of pandas 3, which pandas 2 cannot unpickle.")
    value = pickle.loads((RELEASES[release] / f"{group}.pickle").read_bytes())[name]
    for twin in (value, pickle.loads(pickle.dumps(value))):
        assert released.describe(twin) == EXPECTED[release][group][name]
        assert repr(twin)


@pytest.mark.parametrize("release", [r for r in RELEASES if "models" in EXPECTED[r]])
def test_saved_models_give_the_same_numbers(release):
    models, mscm, effect = pickle.loads((RELEASES[release] / "models.pickle").read_bytes())
    expected, saved = EXPECTED[release]["models"], load(RELEASES[release] / "drawn-result.json")
    for name, model in [*models.items(), ("drawn", saved)]:
        for twin in model, pickle.loads(pickle.dumps(model)):
            for question, numbers in released.numbers_of(twin).items():
                np.testing.assert_allclose(numbers, expected[name][question], atol=1e-6)
    np.testing.assert_allclose(mscm.sample(5, seed=0), expected["labels"]["mscm"])
    assert str(effect) == EXPECTED[release]["effect"]


@pytest.mark.parametrize("release", RELEASES)
def test_pickled_test_objects_still_answer(release):
    rank, p, oracle = pickle.loads((RELEASES[release] / "tests.pickle").read_bytes())
    assert rank(0, 1, [2]) == pytest.approx(p)
    assert (oracle(0, 2), oracle(0, 2, [1])) == (0, 1)


@pytest.mark.parametrize("release", [r for r in RELEASES if "later" in EXPECTED[r]])
def test_pickled_lags_factors_and_groups_read_as_they_did(release):
    made = pickle.loads((RELEASES[release] / "later.pickle").read_bytes())
    assert {key: str(value) for key, value in made.items()} == EXPECTED[release]["later"]
    assert made["series"].model.root_causes({"a": [0] * 9, "b": [5] * 9}).index[0] == "b"
    assert len(made["by group"].table) == 3 and made["factor"].factors.shape[1] == 1


def test_a_pickled_default_test_still_answers():
    test, p = pickle.loads((RELEASES["cdb1866"] / "residual.pickle").read_bytes())
    assert np.exp(test.log_p(0, 1, [2])) == pytest.approx(p, rel=1e-4)


@pytest.mark.skipif(pd.__version__.startswith("2."), reason="It holds a table of pandas 3.")
def test_a_pickled_check_of_a_graph_reads_as_it_did():
    check, text = pickle.loads((RELEASES["cdb1866"] / "check.pickle").read_bytes())
    assert check.rejected
    assert str(check) == text


def test_saved_probabilities_stay_as_they_were():
    saved = load(RELEASES["cdb1866"] / "drawn-result.json")
    expected = json.loads((RELEASES["cdb1866"] / "probabilities.json").read_text())
    for twin in saved, pickle.loads(pickle.dumps(saved)):
        for name, values in expected.items():
            np.testing.assert_allclose(getattr(twin, name), values, atol=1e-8)


@pytest.mark.parametrize(
    ("release", "group", "name"),
    [case for case in cases("objects", "more-objects") if case[2] in released.SAVED],
)
def test_a_saved_result_opens_whole_and_answers_new_questions(release, group, name, tmp_path):
    result = load(RELEASES[release] / released.SAVED[name])
    result.save(tmp_path / "again.json")
    for twin in (result, load(tmp_path / "again.json"), result.refit(prove="all")):
        assert released.describe(twin) == EXPECTED[release][group][name]
    assert result.confidence(Ancestor("c", "d")) >= result.directed.loc["c", "d"] > 0


@pytest.mark.parametrize("name", released.studies())
def test_the_papers_procedure_gives_the_same_statements_and_confidences(name):
    result = released.studies()[name]()
    assert result.exact
    for expected in EXPECTED.values():
        assert released.describe(result)[1:] == expected["studies"][name]


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_member_and_argument_is_still_there(release):
    today = released.interface()
    for name, before in EXPECTED[release]["interface"].items():
        now = {argument: (kind, required) for argument, kind, required in today[name]}
        for argument, kind, required in before:
            assert now[argument][0] == kind, (name, argument)
            assert now.pop(argument)[1] <= required, (name, argument)
        assert not any(required for kind, required in now.values() if "VAR" not in kind), name
        positional = [[a for a, kind, _ in own if "POS" in kind] for own in (before, today[name])]
        assert positional[1][: len(positional[0])] == positional[0], name
