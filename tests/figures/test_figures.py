from itertools import combinations

import matplotlib
import pytest

import alcsym
from alcsym import Model, plot
from alcsym.figures.page import add_legend

matplotlib.use("agg")


def test_the_diagram_is_drawn_from_the_flows(tmp_path, monkeypatch):
    monkeypatch.setenv("ALCSYM_FIGURES", str(tmp_path))
    flows = [(None, "S_", "Λ"), ("S_", "Dbar", "b*S_*Dbar"), ("Dbar", "S_", "g*Dbar"), ("Dbar", "S_", "h*Dbar")]
    ax = plot.diagram(Model.from_flows(flows, labels={"S_": "$5 or $6"}))
    assert {r"$\Lambda$", r"$\mathrm{Dbar} \left(g + h\right)$"} < {text.get_text() for text in ax.texts}
    plot.show(ax.figure, "flows", "A caption.")
    assert [path.read_bytes()[1:4] for path in sorted(tmp_path.iterdir())] == [b"PDF", b"PNG"]


def test_a_jump_is_drawn_upright():
    run = alcsym.simulate(alcsym.load("weekend_binge_weekly"), until=8, points=4)
    times, binge = plot.series(run, ["B"]).lines[0].get_data()
    assert list(times) == sorted(times)
    assert binge[times == 4] == pytest.approx([0, 0.1 * run.jumps[0].before[0]])


def test_a_name_stays_text():
    shown = Model.from_equations({"x": "-x"}, name="<b>$1 *a*</b>")._repr_markdown_().splitlines()[0]
    assert shown.startswith('**<span class="mathjax_ignore')  # a decoded dollar sign must not start mathematics
    assert not set("<$*") & set(shown.partition(">")[2].removesuffix("</span>**"))


def test_a_name_stays_text_in_latex():
    source = Model.from_equations({"x": "-x"}, name=r"\input{a} 5% & $_#").latex()
    assert r"\input" not in source and r"5\% \& \$\_\#" in source


def test_a_legend_fits_its_figure_and_rates_do_not_overlap():
    figure, (ax,) = plot.panels()
    for k in range(5):
        ax.plot([0, 1], label=f"WIDE LABEL {k}")
    add_legend(figure)
    assert len(figure.legends) == 1 and figure.legends[0].get_window_extent().width <= figure.bbox.width

    ax = plot.diagram(Model.from_flows([(a, b, f"k_{a}{b}*{a}") for a, b in combinations("ABCDEF", 2)]))
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts if "k_" in text.get_text()]
    assert len(boxes) == 15 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_a_chart_on_its_own_has_a_legend_that_follows_later_lines():
    ax = plot.series(alcsym.simulate(alcsym.load("drinking_phases"), 10), ["s"])
    assert [text.get_text() for text in ax.figure.legends[0].texts] == ["non-drinkers $s$"]
    ax.plot([0], [0], label="survey")
    add_legend(ax.figure)
    assert [len(legend.texts) for legend in ax.figure.legends] == [2]
