"""What an earlier release saved still opens, and programs written against it still work."""

import json
import pickle
from pathlib import Path

import pytest

from causallearn_sigma import Ancestor, load

from . import released

FOLDER = Path(__file__).parent / "data" / "release-0.1.0"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED["objects"])
def test_a_pickle_opens_whole_and_pickles_again(name):
    value = pickle.loads((FOLDER / "objects.pickle").read_bytes())[name]
    for twin in (value, pickle.loads(pickle.dumps(value))):
        assert released.describe(twin) == EXPECTED["objects"][name]


def test_pickled_test_objects_still_answer():
    rank, p, oracle = pickle.loads((FOLDER / "tests.pickle").read_bytes())
    assert rank(0, 1, [2]) == pytest.approx(p)
    assert (oracle(0, 2), oracle(0, 2, [1])) == (0, 1)


def test_a_saved_result_opens_whole_and_answers_new_questions(tmp_path):
    result = load(FOLDER / "result.json")
    result.save(tmp_path / "again.json")
    for twin in (result, load(tmp_path / "again.json"), result.refit(prove="all")):
        assert released.describe(twin) == EXPECTED["objects"]["result"]
    assert result.confidence(Ancestor("c", "d")) >= result.directed.loc["c", "d"] > 0


@pytest.mark.parametrize("name", EXPECTED["studies"])
def test_the_papers_procedure_gives_the_same_statements_and_confidences(name):
    result = released.studies()[name]()
    assert result.exact
    assert released.describe(result)[1:] == EXPECTED["studies"][name]


def test_every_name_member_and_argument_is_still_there():
    today = released.interface()
    for name, before in EXPECTED["interface"].items():
        now = {argument: (kind, required) for argument, kind, required in today[name]}
        for argument, kind, required in before:
            assert now[argument][0] == kind, (name, argument)
            assert now.pop(argument)[1] <= required, (name, argument)
        assert not any(required for kind, required in now.values() if "VAR" not in kind), name
        positional = [[a for a, kind, _ in own if "POS" in kind] for own in (before, today[name])]
        assert positional[1][: len(positional[0])] == positional[0], name
