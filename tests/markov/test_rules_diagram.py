import pytest

from symq import Move
from symq.markov.rules.arrows import RADIUS
from tests.latex import assert_typesets, document, needs_pdflatex
from tests.markov.rule_models import ARRIVE, SERVE, breakdowns, line, n_policy, retrials, tandem

MODELS = [
    lambda: n_policy().subs(N=3),
    lambda: line(a=ARRIVE, b=SERVE, clear=Move("gamma_1", {"n": 0})),
    lambda: line(a=Move("lam", {"n": "n + 2"}), b=Move("mu", {"n": "max(n - 3, 0)"})),
    retrials,
    tandem,
]


def test_both_pictures_have_each_move():
    diagram = breakdowns().diagram()
    assert diagram.tikz().count(r"{$\mu$}") == 3
    assert [text.get_text() for text in diagram.plot().texts].count(r"$\alpha$") == 4


def test_states_that_never_occur_are_left_out():
    states = n_policy().subs(N=3).diagram()._places
    assert [n for n, mode in states if mode == 0] == [0, 1, 2]
    assert min(n for n, mode in states if mode == 1) == 3


@pytest.mark.parametrize("build", MODELS)
def test_no_arrow_or_label_crosses_a_state(build):
    diagram = build().diagram()
    for _, arrow in diagram._drawn():
        for state in (complex(*place) for place in diagram._places.values()):
            assert abs(arrow.label - state) > RADIUS
            assert state in (arrow.start, arrow.end) or abs(arrow.points() - state).min() > RADIUS


@needs_pdflatex
def test_tikz_typesets_within_the_margins(tmp_path):
    source = document(*(r"\noindent" + build().diagram().tikz() for build in MODELS))
    assert_typesets(source.replace(r"\begin{document}", r"\usepackage{tikz}\begin{document}"), tmp_path)
