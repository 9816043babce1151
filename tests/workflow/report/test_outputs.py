import io
import itertools
import json
import pickle
from unittest import mock

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import jaxbounds as jb
from jaxbounds.host import programs
from tests.reports import analyze, frame, people, written


def test_labels_stay_text():
    xs, ys = ("=1+1|*a*", "@a\x1b[31m\u202e"), ("$\\frac$", "<script>[red](x)_%")
    report = analyze(frame(xs=xs, ys=ys), event=ys[1], details=True)
    assert "\x1b" not in str(report) and "\u202e" not in str(report) and ys[1] in str(report)
    assert "<script>" not in report._repr_html_() and "&lt;script&gt;" in report._repr_html_()
    assert pd.read_csv(io.StringIO(report.to_csv())).x.str.startswith("'").all()
    assert (
        {r["x"] for r in json.loads(report.to_json())["rows"]}
        == set(xs)
        == set(report.to_frame().x)
    )
    assert r"| P(&lt;script&gt;[red]\(x)\_% \| do =1+1\|\*a\*) " in report.to_markdown()
    assert r"{}P(\textless{}script\textgreater{}[red](x)\_\% \textbar{} do " in report.to_latex()
    other = analyze(frame(xs=xs, ys=ys), event=ys[0], details=True)
    assert r"\$\textbackslash{}frac\$" in other.to_latex() and r"\$\\frac\$" in other.to_markdown()
    other.plot().savefig(io.BytesIO())


def test_one_of_two_complementary_rows_with_digits_that_suit():
    text = str(analyze(frame([[999_600, 400], [999_100, 900]]), 1e-7, details=True))
    assert "P(alive" not in text and " 0.00040 " in text and " 0.00050 " in text


def test_dollars_have_no_decimals():
    text = str(analyze(frame(ys=(20_000, 65_000)), queries="mean_difference", confidence="none"))
    assert "is 17197." in text and "[-13410, 31590]" in text


@pytest.mark.slow
@pytest.mark.parametrize("role", [{"adjust": "z"}, {"instrument": "z"}], ids=["strata", "iv"])
def test_the_arms_limits_wait_until_they_are_shown_even_in_a_copy(role):
    tables = {"a": [[90, 30], [20, 40]], "b": [[40, 15], [50, 80]]}
    data = pd.concat([frame(table).assign(z=z, g=g) for z, table in tables.items() for g in "uv"])
    report = analyze(data, 0.5, by="g", **role)
    copy = pickle.loads(pickle.dumps(report))
    with mock.patch.object(programs, "call", wraps=programs.call) as call:
        str(report)
        assert not call.called
        rows = report.to_frame()
        assert call.called
    arms = rows[rows["query"] == "probability"]
    assert len(arms) and ((arms.ci_lower < arms.lower) & (arms.upper < arms.ci_upper)).all()
    assert copy.to_json() == report.to_json()


@pytest.mark.slow
def test_a_report_of_fitted_rows_can_be_pickled_and_then_drawn():
    report = jb.analyze(people(), "x", "y", 0.01, adjust=["a", "b"])
    copy = pickle.loads(pickle.dumps(report))
    assert copy.to_json() == report.to_json() and copy.plot().axes[0].collections


def test_the_curve_fits_its_marks_and_they_do_not_overlap():
    data = pd.concat(
        [frame([[963, 200], [312, 131]]).assign(z=0), frame([[5, 2], [9, 3]]).assign(z=1)]
    )
    report = pickle.loads(pickle.dumps(analyze(data, 0.002, benchmark="z", multiples=[1, 1.01, 2])))
    figure, (_, axes) = plt.subplots(1, 2, figsize=(11, 4))
    assert report.plot(ax=axes, query="ate") is figure
    figure.canvas.draw()
    point = report.to_dict()["groups"][0]["breakdown"]["entropy"]
    assert point < axes.get_xlim()[1] < 2 * point < 1 and len(axes.collections) == 4
    boxes = [text.get_window_extent() for text in axes.texts]
    assert len(boxes) >= 4 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert not any(text.get_rotation() for text in axes.texts)
    plt.close(figure)
    with pytest.raises(ValueError, match="query must be one of 'ate'"):
        report.plot(query="pn")


def test_subgroups_make_a_forest():
    report = analyze(
        pd.concat([frame().assign(g="$a"), frame().assign(g="b$")]), by="g", confidence="none"
    )
    assert len(report.plot().axes[0].get_yticklabels()) == 2


def test_a_plot_leaves_interactive_mode_as_the_first_figure_set_it(monkeypatch):
    subplots = plt.subplots
    monkeypatch.setitem(plt.rcParams, "interactive", False)
    monkeypatch.setattr(plt, "subplots", lambda **options: (plt.ion(), subplots(**options))[1])
    analyze().plot()
    assert plt.isinteractive() and plt.rcParams["text.parse_math"]


def test_pyplot_saves_the_picture_that_was_just_drawn():
    figure = analyze().plot()
    assert plt.gcf() is figure and written(plt.savefig) == written(figure.savefig)


def test_the_contours_labels_do_not_overlap():
    data = pd.concat([frame().assign(z=0, w=0), frame([[45, 20], [12, 25]]).assign(z=1, w=1)])
    figure = analyze(data, 0.002, benchmark=["z", "w"], multiples=[1, 2, 3]).contour()
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) >= 7 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
