import copy
import datetime
import json
import math
import os
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import (
    Confounded,
    Context,
    Direct,
    HasCycle,
    Shift,
    Soft,
    Statement,
    Unknown,
    load,
    sigma_cd,
    solve,
)
from causallearn_sigma.mechanisms.document import RECORDS

from ..benchmarks.families import shaped
from ..examples import (
    CHAIN,
    FOUR_CYCLE,
    assert_same_answer,
    assert_same_confidences,
    collider_table,
    edge_texts,
    knockout_study,
    true_statements,
)

SAMPLE = Path(__file__).parents[1] / "data" / "result-v1.json"


def with_everything():
    tables = {
        name: collider_table(200, seed)[["a", "c", "d"]]
        for seed, name in enumerate(["base", "é", 3])
    }
    tables["é"] = tables["é"] + np.array([0, 1, 1])
    return sigma_cd(
        tables,
        "rank_fisherz",
        alpha=0.01,
        targets={"base": [], "é": Unknown(), 3: Soft("a")},
        selection=1,
        background_knowledge=[~Confounded("c", "d"), Direct("a", "c") | HasCycle()],
    )


RESULTS = {
    "everything": with_everything,
    "hard": lambda: solve(true_statements(FOUR_CYCLE, [(), [1]]), FOUR_CYCLE.nodes),
    "unproved": lambda: sigma_cd(collider_table(), prove="none", acyclic=np.True_),
    "labels": lambda: solve(
        [Statement(("a", 1), 0.5, weight=-1)], [("a", 1), 0.5, None, np.int64(7), "7x"]
    ),
    "knockouts": lambda: sigma_cd(**knockout_study(CHAIN)),
    "shapes": lambda: sigma_cd(shaped(0, size=5).data[0]),
    "wide": lambda: solve([Statement(0, 1, range(2, 64), [63], -2)], range(64), effort=1e-5),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_comes_back_whole(name, tmp_path):
    result, path = RESULTS[name](), tmp_path / "result.json"
    result.save(path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    for twin in (load(path), pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert_same_answer(result, twin)
        for attribute in ("nodes", "statements", "violated", "best_graph", "optimal", "exact"):
            assert getattr(twin, attribute) == getattr(result, attribute)
        for table in ("edge_table", "tests", "target_table", "selection_table"):
            pd.testing.assert_frame_equal(getattr(twin, table), getattr(result, table))
        assert str(twin) == str(result)
        assert twin.explain(*result.nodes[:2]) == result.explain(*result.nodes[:2])
    if name != "wide":
        assert_same_confidences(load(path).refit(separation="d"), result.refit(separation="d"))
        pd.testing.assert_frame_equal(load(path).ancestors, result.ancestors)


def test_version_1_still_opens():
    saved = load(SAMPLE)
    assert "c --> d" in edge_texts(saved.G)
    assert saved.bidirected.loc["c", "d"] == saved.targets.loc[3, "c"] == -math.inf
    assert_same_answer(saved, saved.refit())
    pd.testing.assert_frame_equal(saved.targets, saved.refit().targets)
    within = [
        r.tests[~r.tests.y.map(type).isin([Context, Shift])] for r in (saved, with_everything())
    ]
    np.testing.assert_allclose(sorted(within[0].log_p), sorted(within[1].log_p))
    assert "Margin" not in str(saved)
    expected = saved.tests.log_p - math.log(0.2)
    np.testing.assert_allclose(saved.refit(alpha=0.2).tests.weight, expected, atol=1e-3)


def test_version_2_still_opens():
    saved = load(SAMPLE.with_name("result-v2.json"))
    assert edge_texts(saved.G) == ["a --> b", "b --> c"]
    assert "c shifts when a is held at −2" in " ".join(map(str, saved.statements))
    assert "--> 6" in str(saved)
    assert_same_answer(saved, saved.refit())
    wide = load(SAMPLE.with_name("result-v2-wide.json"))
    assert (len(wide.nodes), edge_texts(wide.G)) == (65, ["0 o-> 64", "1 o-> 64"])
    assert wide.explain(64, 0).table["effect"].sum() == wide.directed.loc[64, 0] == -2


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged: it is not JSON"),
        (lambda text: "", "damaged"),
        (lambda text: text.replace('"optimal":true', '"optimal":false'), "damaged.*checksum"),
        (lambda text: text.replace('"version":1', '"version":"1"'), "damaged"),
        (lambda text: text.replace('"version":1', '"version":12'), "version 12.*Upgrade"),
        (lambda text: "[1]", "not a saved result"),
    ],
)
def test_a_bad_file_gets_a_clear_error(spoil, message, tmp_path):
    (tmp_path / "bad.json").write_text(spoil(SAMPLE.read_text()))
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "bad.json")


def test_a_reformatted_file_still_opens(tmp_path):
    (tmp_path / "neat.json").write_text(
        json.dumps(json.loads(SAMPLE.read_text()), indent=2, sort_keys=True)
    )
    assert_same_answer(load(tmp_path / "neat.json"), load(SAMPLE))


@pytest.mark.parametrize(
    "name",
    [f"result-v{version}.json" for version in (1, 2, "2-wide", 3, 4, 5, 6)],
)
def test_a_file_opens_after_a_tool_wrote_its_whole_numbers_without_a_point(name, tmp_path):
    text = SAMPLE.with_name(name).read_text()
    plain = re.sub(r"(?<=\d)\.0(?=[,\]}])", "", text)
    assert plain != text
    (tmp_path / name).write_text(plain)
    saved, twin = load(SAMPLE.with_name(name)), load(tmp_path / name)
    assert_same_answer(saved, twin)
    assert str(saved) == str(twin)
    (tmp_path / name).write_text(plain.replace('"seed":0', '"seed":1'))
    with pytest.raises(ValueError, match="damaged"):
        load(tmp_path / name)


def test_version_3_still_opens():
    saved = load(SAMPLE.with_name("result-v3.json"))
    assert edge_texts(saved.G) == ["a --> b", "b --> c", "c --> d"]
    assert saved.edge_table["rests_on_shape"].any()
    assert saved.probabilities.loc["c", "d"] > 0.7
    assert_same_answer(saved, saved.refit(shapes=False).refit(shapes=True))


def test_version_4_still_opens_with_the_probabilities_that_it_had():
    saved = load(SAMPLE.with_name("result-v4.json"))
    assert edge_texts(saved.G) == ["a --> b", "b --> c"]
    assert saved.probabilities.loc["a", "b"] == pytest.approx(0.999902581781001, abs=1e-12)
    assert "Mechanisms: linear" in str(saved)


def test_version_5_still_opens_with_its_model():
    saved = load(SAMPLE.with_name("result-v5.json"))
    assert edge_texts(saved.G) == ["a --> b", "b --> c"]
    assert "2 tiers" in str(saved)
    assert saved.model.effects("a", "c").total[0] == pytest.approx(0.64, abs=0.1)


def test_version_6_still_opens_with_every_kind_of_term_and_family():
    path = SAMPLE.with_name("result-v6.json")
    assert all(f'"{record}"' in path.read_text() for record in RECORDS)
    means = load(path).model.predict({"a": 1, "b": -1})["mean"]
    expected = {"cost": 2.94207, "visits": 0.769742, "ill": 0.734695, "y": -0.519391}
    expected |= {"z": 1.072945, "w": 0.073114, "v": 0.942134}
    assert means[list(expected)].to_dict() == pytest.approx(expected, abs=1e-5)


def test_version_7_still_opens_with_the_arrows_that_rest_on_shapes():
    saved = load(SAMPLE.with_name("result-v7.json"))
    assert edge_texts(saved.G) == ["a --> b", "b --> c"]
    assert saved.edge_table.query("probability > 0.5").rests_on_shape.tolist() == [True, True]


def test_version_8_still_opens_with_its_factor_and_its_construct():
    saved = load(SAMPLE.with_name("result-v8.json"))
    assert saved.factors["factor 1"][list("efgh")].between(0.5, 0.75).all()
    assert saved.hidden_probabilities.loc["e", "f"] > 0.9
    row = dict.fromkeys("abcdefgh", 0) | dict.fromkeys(["q1", "q2", "q3"], 8)
    assert saved.model.root_causes(row).index[0] == "mood"


def test_version_9_still_opens_with_its_repairs():
    saved = load(SAMPLE.with_name("result-v9.json"))
    assert saved.nodes == ("id", "a", "b", "c", "total")
    assert saved.repairs.problem.tolist() == ["identifier or free text", "missing code", "formula"]
    effects = saved.model.effects().set_index(["cause", "outcome"])
    assert effects.direct["c", "total"] == pytest.approx(1, abs=0.05)


def test_version_10_still_opens_with_its_lags():
    saved = load(SAMPLE.with_name("result-v10.json"))
    assert saved.lag_table.iloc[0, :3].tolist() == ["a", "b", 2]
    response = saved.model.impulse_response("a", 2).set_index(["outcome", "step"]).estimate
    assert response["b"].tolist() == pytest.approx([0, 0, 0.8], abs=0.15)


def test_version_11_still_opens_and_finds_root_causes():
    rows = {"a": [0.0] * 12, "b": [5.0] * 12}
    assert load(SAMPLE.with_name("result-v11.json")).model.root_causes(rows).index[0] == "b"
    with pytest.raises(ValueError, match="Run it again"):
        load(SAMPLE.with_name("result-v10.json")).model.root_causes(rows)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    path = tmp_path / "result.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        load(SAMPLE).save(path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_a_label_that_json_cannot_hold_can_be_pickled(tmp_path):
    result = solve([], [datetime.date(2020, 1, 1), "b"])
    with pytest.raises(TypeError, match="cannot be saved as JSON"):
        result.save(tmp_path / "result.json")
    assert pickle.loads(pickle.dumps(result)).nodes == result.nodes


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_over_a_file_keeps_its_mode(mode, tmp_path):
    path = tmp_path / "result.json"
    path.touch()
    path.chmod(mode)
    load(SAMPLE).save(path)
    assert path.stat().st_mode & 0o777 == mode
