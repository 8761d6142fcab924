import io
import itertools

import numpy as np
import pydot
import pytest
from matplotlib import pyplot
from matplotlib.patches import Circle, FancyBboxPatch, Polygon

from causallearn_sigma import MixedGraph, sigma_cd, solve
from causallearn_sigma.graphs.conversions import mixed_edges
from causallearn_sigma.pictures.drawing import draw_marks
from causallearn_sigma.searching.marks import Mark

from ..examples import collider_table, noisy_statements, random_graph, true_statements

NAMES = ["<b>", 'say "a:b"\\', "$\\frac$ é"]
LOOP = MixedGraph(NAMES, [NAMES[:2], NAMES[1::-1]], [NAMES[1:]])


@pytest.fixture(scope="module")
def result():
    return solve(true_statements(LOOP, [(), *([v] for v in NAMES)]), NAMES)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def patches(ax, kind):
    return [patch for patch in ax.patches if type(patch) is kind]


def test_a_two_cycle_is_two_arcs_and_a_confounder_is_dashed(result):
    _, given = pyplot.subplots()
    assert result.draw(given) is given
    solid = [line.get_xydata() for line in given.lines if not line.is_dashed()]
    assert (len(solid), len(given.lines), len(patches(given, Polygon))) == (2, 3, 4)
    assert np.linalg.norm(solid[0][:, None] - solid[1], axis=2).min() > 0.1
    assert [text.get_text() for text in given.get_legend().texts] == [
        "direct cause",
        "hidden common cause",
    ]


def test_circles_weights_and_unproved_edges():
    marks = [
        Mark(0, "-->", 1, 2.0, "exact"),
        Mark(1, "-->", 2, 200.0, "estimate"),
        Mark(2, "o-o", 3, None, "exact"),
    ]
    ax = draw_marks(range(4), marks, None, None)
    weak, strong, _ = ax.lines
    assert weak.get_linewidth() < strong.get_linewidth()
    assert [head.get_facecolor() == (1, 1, 1, 1) for head in patches(ax, Polygon)] == [False, True]
    assert len(patches(ax, Circle)) == 2


@pytest.mark.parametrize("size", [4, 11, 30])
def test_labels_fit_their_boxes_and_nothing_runs_through_one(size):
    graph = random_graph(size, size, 1.2 / size, 0.4 / size)
    names = [f"variable number {v}" if v % 3 else f"v{v}" for v in graph.nodes]
    marks = [Mark(names[a], edge, names[b], 1.0, "exact") for a, edge, b in mixed_edges(graph)]
    ax = draw_marks(names, marks, pyplot.subplots()[1], None)
    ax.figure.canvas.draw()
    boxes = [box.get_window_extent() for box in patches(ax, FancyBboxPatch)]
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))
    for text, box in zip(ax.texts, boxes, strict=True):
        assert box.count_contains(text.get_window_extent().corners()) == 4
    outlines = [box.get_path() for box in patches(ax, FancyBboxPatch)]
    assert not any(
        path.contains_points(line.get_xydata()).any() for path in outlines for line in ax.lines
    )


def test_names_stay_plain_text(result):
    ax = result.draw()
    assert [text.get_text() for text in ax.texts] == NAMES
    for figure in (ax.figure, result.heatmap().figure):
        figure.savefig(io.BytesIO())  # as mathematics, the last name would not parse
    page = result._repr_html_()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    assert "data:image/png" in page
    (dot,) = pydot.graph_from_dot_data(result.to_dot())
    assert [node.get("label") for node in dot.get_nodes()] == [
        '"<b>"',
        r'"say \"a:b\"\\"',
        r'"$\\frac$ é"',
    ]
    assert len(dot.get_edges()) == 3


def test_the_heat_map_shows_the_matrix():
    result = solve(noisy_statements(2, 4), range(4))
    for kind in ("directed", "bidirected", "ancestors"):
        shown = result.heatmap(kind).images[0].get_array().filled(0)
        np.testing.assert_allclose(shown, getattr(result, kind))


def test_given_positions_are_kept(result):
    ax = result.draw(pos=dict(zip(NAMES, [(0, 0), (1, 0), (0, 2)], strict=True)))
    points = np.array([text.get_position() for text in ax.texts])
    np.testing.assert_allclose(points / points[1, 0], [(0, 0), (1, 0), (0, 2)])
    with pytest.raises(ValueError, match="pos has no place for"):
        result.draw(pos={})


@pytest.fixture(scope="module")
def study():
    table = collider_table(2000).assign(b=lambda own: -own.b)
    return sigma_cd(table, exogenous=["a", "b"], tiers=[["c"], ["d"]])


def test_tiers_are_rows_and_the_legend_has_every_kind_of_line(study):
    ax = study.draw(treatment="c", outcome="d")
    height = {text.get_text(): text.get_position()[1] for text in ax.texts}
    assert height["a"] == height["b"] > height["c"] > height["d"]
    assert sorted(text.split("\n")[1][0] for text in height if "%" in text) == ["+", "+", "−"]
    legend = [text.get_text() for text in ax.get_legend().texts]
    assert legend == ["direct cause", "raises", "lowers", "treatment", "outcome"]
    assert len({box.get_facecolor() for box in patches(ax, FancyBboxPatch)}) == 3
    with pytest.raises(ValueError, match=r"treatment.*'e'"):
        study.draw(treatment="e")


def test_numbers_do_not_collide_between_two_crowded_rows():
    top, bottom = list("abcd"), list("uvwxyz")
    numbers = {"probability": 0.9, "sign": "+", "effect": 12.5, "strength": 0.5}
    marks = [Mark(a, "-->", b, 1.0, "exact", **numbers) for a in top for b in bottom]
    ax = draw_marks(top + bottom, marks, None, None, tiers=[top, bottom])
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) == 34
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))


def test_the_heat_map_shows_probabilities_and_standardized_effects(study):
    shown = study.heatmap("probabilities").images[0].get_array().filled(0)
    np.testing.assert_allclose(shown, study.probabilities)
    shown = study.heatmap("effects").images[0].get_array().filled(0)
    np.testing.assert_allclose(shown[:, 3], [0.5, -0.5, 3**0.5 / 2, 0], atol=0.05)
