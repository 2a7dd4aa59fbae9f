import matplotlib
import pytest

import alcsym
from alcsym import Model, plot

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
