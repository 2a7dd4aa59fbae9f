import numpy as np
import pytest

import alcsym
from alcsym import InputError, Model
from alcsym.simulation import portraits


def test_symmetric_competition_is_split_by_the_diagonal():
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
