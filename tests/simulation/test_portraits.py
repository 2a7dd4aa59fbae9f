import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import alcsym
from alcsym import InputError, Model
from alcsym.simulation import portraits


@pytest.mark.parametrize("zero", [0, 0j])
def test_symmetric_competition_is_split_by_the_diagonal(zero, monkeypatch):
    """From version 2.5 on, NumPy gives real eigenvalues as complex numbers."""
    eig = np.linalg.eig
    monkeypatch.setattr(np.linalg, "eig", lambda matrix: [part + zero for part in eig(matrix)])
    found = alcsym.portrait(Model.from_equations({"x": "x*(1 - x - 2*y)", "y": "y*(1 - y - 2*x)"}), x=(0, 1), y=(0, 1))
    assert [e.kind for e in found.equilibria] == ["unstable node", "stable node", "saddle", "stable node"]
    inner = found.basins[1:, 1:]
    assert (inner[np.triu_indices(len(inner), 1)] == 1).all() and (inner[np.tril_indices(len(inner), -1)] == 3).all()
    incoming = [curve for kind, curve in found.separatrices if kind == "stable"]
    assert all(np.abs(curve[0] - curve[1]).max() < 1e-6 for curve in incoming)
    assert sorted(curve[0, -1] > 1 for curve in incoming) == [False, True]


def test_points_that_reach_a_cycle_have_no_basin():
    found = alcsym.portrait(Model.from_equations({"x": "1 - 4*x + x^2*y", "y": "3*x - x^2*y"}))
    assert found.equilibria[0].kind == "unstable focus" and (found.basins == -1).all()
    with pytest.raises(InputError, match="two independent states"):
        alcsym.portrait(alcsym.load("weekend_binge"))


def test_a_predator_returns_from_a_trough():
    """The inner equilibrium attracts every inner point, by the Lyapunov function of Lotka and Volterra."""
    found = alcsym.portrait(Model.from_equations({"x": "x*(1 - x/4 - y)", "y": "y*(x - 1)"}), x=(0, 5), y=(0, 60))
    assert found.equilibria[2].kind == "stable focus" and (found.basins[1:, 1:] == 2).all()
    assert (found.basins[0] == -1).all() and (found.basins[:, 0] == -1).all()


MEASLES = Model.from_equations({"S": "mu*(1 - S) - 0.8*S*I", "I": "(0.8*S - 0.1 - mu)*I"}).at(mu="1/25550")


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_epidemic_that_peaks_far_above_the_window_comes_back(monkeypatch):
    """The endemic state attracts every start with I > 0, by the same Lyapunov function."""
    monkeypatch.setattr(portraits, "_BASINS", 6)
    found = alcsym.portrait(MEASLES)
    assert found.axes[1][-1] < 1e-3 and (found.basins[1:] == 1).all() and (found.basins[0] == -1).all()


def test_basins_that_were_cut_short_say_so(monkeypatch):
    monkeypatch.setattr(portraits, "_STEPS", 20)
    with pytest.warns(UserWarning, match="had not come to rest"):
        alcsym.portrait(MEASLES)


def shade_at(found):
    """The colour that the figure gives to a point."""
    ax = found.plot()
    (image,) = ax.images
    plt.close(ax.figure)
    colours, (left, right, bottom, top) = image.to_rgba(image.get_array()), image.get_extent()
    rows, columns, _ = colours.shape
    return lambda x, y: tuple(
        colours[int(rows * (y - bottom) / (top - bottom)), int(columns * (x - left) / (right - left))]
    )


def test_an_invariant_edge_does_not_lend_its_shade_to_its_neighbours():
    """Drinking never starts on the edge D = 0, but among many recovered students a few drinkers are enough."""

    def rates(_, state):
        D, R = state
        relapse = 0.42 * R * D / 47500
        recruitment = 0.1 * (47500 - D - R) * D / (47500 + R / 2)
        return recruitment + relapse - (0.17 + 1 / 312) * D, 0.17 * D - relapse - R / 312

    shade = shade_at(alcsym.portrait(alcsym.load("university_drinking"), D=(0, 47500), R=(0, 47500)))
    assert shade(1000, 1000) != shade(20000, 20000)
    for start, lasting in {(300, 30000): 1, (100, 20000): 1, (100, 14000): 0, (5000, 50): 0, (5500, 50): 1}.items():
        end = solve_ivp(rates, (0, 5000), start, "DOP853", rtol=1e-9, atol=1e-9).y[0, -1]
        assert end == pytest.approx(25353.3 * lasting, abs=0.1)
        assert shade(*start) == (shade(20000, 20000) if lasting else shade(1000, 1000))
    assert shade(24000, 24000)[3] == 0  # outside the triangle


@pytest.mark.parametrize("least", [0, -1])
def test_a_basin_is_shaded_up_to_an_invariant_line(least):
    """Every start with x > 0 ends at (1, 0), and those with x = 0 at the saddle."""
    model = Model.from_equations({"x": "x*(1 - x^2)", "y": "-y"})
    shade = shade_at(alcsym.portrait(model, x=(least, 1), y=(0, 1)))
    assert shade(1e-4, 0.5) == shade(0.9, 0.5) and shade(0.9, 0.5)[3] == 1
