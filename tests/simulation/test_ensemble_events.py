"""Random runs through events and schedules, against exact distributions. Tests allow four standard errors."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import alcsym
from alcsym import AnalysisError, InputError, Model

METHODS = pytest.mark.parametrize("options", [{}, {"method": "leap", "step": 0.002}], ids=["ssa", "leap"])


def arrivals(*events, **values):
    """Immigration and death. Every such model has one structure, so that it is compiled once."""
    changes = [{"at": f"T{k}", "set": {"a": f"a{k}", "X": f"floor(p{k}*X) + q{k}"}} for k in range(2)]
    parameters = {"a": 0, "d": 0, "n": 0, "top": 1e9} | values
    for k, (time, a, p, q) in enumerate([*events, (1e9, 0, 1, 0)][:2]):
        parameters |= {f"T{k}": time, f"a{k}": a, f"p{k}": p, f"q{k}": q}
    flows = [(None, "X", "a"), ("X", None, "d*X")]
    return Model.from_flows(flows, parameters=parameters, initial={"X": "n"}, events=changes)


def run(model, until, points, runs=3, **options):
    stop = {"high": "a*X > top"}
    return alcsym.ensemble(model, until, points, runs=runs, keep=runs, stop=stop, watch=["a", "a*X"], **options)


def agrees(counts, chances):
    """Pearson's test, with the rare counts in one class."""
    expected, observed = len(counts) * chances, np.bincount(counts.astype(int), minlength=len(chances))
    common = expected > 10
    classes = [[*table[common], len(counts) - table[common].sum()] for table in (observed, expected)]
    if classes[1][-1] < 1e-6:
        classes = [table[:-1] for table in classes]
    return stats.chisquare(*classes).pvalue > 1e-4


@METHODS
def test_immigration_and_death_stay_poisson_when_the_rate_changes(options):
    """From rest, so the first event must wake the chain."""
    result = run(arrivals((0.7003, 9, 1, 0), (1.5, 2, 1, 0), d=0.5), 3, 4, 10_000, **options)
    counts = np.array([path.values[:, 0] for path in result.paths])
    for t in (1, 2, 3):
        pieces = [(9, 0.7003, min(t, 1.5)), (2, 1.5, max(t, 1.5))]
        mean = sum(a / 0.5 * (math.exp(-0.5 * (t - end)) - math.exp(-0.5 * (t - begin))) for a, begin, end in pieces)
        assert agrees(counts[:, t], stats.poisson(mean).pmf(np.arange(60)))
    assert result.mean["a"].tolist() == result.paths[0]["a"].tolist() == [0, 9, 2, 2]
    assert result.mean["a*X"] == pytest.approx([0, 9, 2, 2] * counts.mean(axis=0))
    assert result.paths[0].values.shape == (4, 1) and list(map(str, result.mean)) == ["X", "a", "a*X"]


@pytest.mark.parametrize("options", [{}, {"method": "leap", "step": 1}])
def test_a_pulse_within_one_step_is_exact(options):
    model = arrivals((1.25, 40, 1, 0), (1.35, 0.5, 1, 0), a=0.1)
    counts = np.array([path.values[-1, 0] for path in run(model, 4, 2, 10_000, **options).paths])
    assert agrees(counts, stats.poisson(0.125 + 4 + 0.5 * 2.65).pmf(np.arange(60)))
    assert [path.values[-1, 0] for path in run(model, 4, 5, 50, **options).paths] == counts[:50].tolist()


@METHODS
def test_a_schedule_and_an_event_agree_with_the_master_equation(options):
    size, runs = 8, 10_000
    treated = {"S": "S + floor(I/2)", "I": "I - floor(I/2)"}
    phases = [
        {"name": "week", "duration": 0.7},
        {"name": "party", "duration": 0.3, "flows": [{"from": "S", "to": "I", "rate": "2*b*S"}], "jump": treated},
    ]
    model = Model.from_flows(
        [("S", "I", "b*S*I/8"), ("I", "S", "I")],
        parameters={"b": 2},
        initial={"S": 7, "I": 1},
        phases=phases,
        events=[{"at": 1.85, "set": {"b": "b/4"}}],
    )
    i = np.arange(size + 1)

    def passage(b, party, time):
        rates = np.diag((b * (size - i) * (i / 8 + 2 * party))[:-1], 1) + np.diag(i[1:], -1)
        return expm(time * (rates - np.diag(rates.sum(axis=1))))

    jump = np.eye(size + 1)[i - i // 2]
    first = (passage(2, 0, 0.7) @ passage(2, 1, 0.3))[1]  # a sample comes before the jump
    second = first @ jump @ passage(2, 0, 0.7) @ passage(2, 1, 0.15) @ passage(0.5, 1, 0.15)
    third = second @ jump @ passage(0.5, 0, 0.7) @ passage(0.5, 1, 0.3)
    result = alcsym.ensemble(model, 3, 4, runs=runs, keep=runs, **options)
    counts = np.array([path.values for path in result.paths])
    assert (counts.sum(axis=2) == size).all()
    assert all(agrees(counts[:, t, 1], chances) for t, chances in enumerate([first, second, third], 1))


@METHODS
@pytest.mark.parametrize(
    ("events", "late", "expected"),
    [
        ([(1, 0, 1, 1), (1, 0, 2, 0)], False, [90, 182, 182, 182]),  # in the order of the list
        ([(3, 0, 0.7, 0), (0, 0, 1, 0)], False, [90, 90, 90, 63]),  # 0.7*90 is below 63 in floats
        ([(0, 0, 1, 5), (2, 0, 0, 1)], False, [95, 95, 1, 1]),
        ([(0, 0, 1, 5), (2, 0, 0, 1)], True, [90, 95, 95, 1]),
        ([(-1, 0, 1, 5), (4, 0, 0, 0)], False, [90, 90, 90, 90]),
    ],
)
def test_the_rules_of_events(options, events, late, expected):
    model = arrivals(*events, n=90, a=7 * (events[0][0] < 0))
    model = replace(model, events=tuple(replace(event, late=late) for event in model.events))
    assert run(model, 3, 4, **options).mean["X"].tolist() == expected


@METHODS
@pytest.mark.parametrize("time", [0, 1.2345, 3])
def test_an_event_can_stop_a_run_which_later_events_then_leave_alone(options, time):
    result = run(arrivals((time, 5, 1, 0), (time + 0.5, 0, 0, 0), n=3, top=10), 3, 4, **options)
    assert result.outcomes["high"].share == 1 and result.outcomes["high"].time == pytest.approx(time)
    assert result.mean["X"].tolist() == [3] * 4


@METHODS
def test_a_stop_condition_is_not_tested_before_the_start_or_between_tied_events(options):
    for model in (arrivals((0, 0, 1, 0), a=5, n=3, top=10), arrivals((1, 5, 1, 0), (1, 0, 1, 0), n=3, top=10)):
        assert run(model, 3, 4, **options).unstopped.share == 1


def test_the_default_step_allows_for_a_rate_that_an_event_raises():
    events = [{"at": 1, "set": {"d": 50}}]
    model = Model.from_flows([("X", None, "d*X")], parameters={"d": 0}, initial={"X": 9}, events=events)
    with pytest.raises(InputError, match="at least 1e[+]12 draws"):  # 2/(0.01/50) steps in each run
        alcsym.ensemble(model, 2, 2, runs=10**8, method="leap")


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ((1, 0, 1, 0.5), r"event at t = 1 makes X = 3.5 .* fractional.* floor\(\)"),
        ((2, 0, 1, -4), r"event at t = 2 makes X = -1 .* negative.* floor\(\)"),
        ((2, 0, 1e20, 0), "too many to count"),
        ((1, -2, 1, 0), "the rate a is -2 at X = 3"),
    ],
)
def test_an_impossible_jump_is_named(event, cause):
    with pytest.raises(AnalysisError, match=cause):
        run(arrivals(event, n=3), 3, 4)


def test_a_rate_that_an_event_makes_negative_is_found_where_its_source_is_empty():
    events = [{"at": 1, "set": {"d": "d - 2"}}]
    model = Model.from_flows([("X", None, "d")], parameters={"d": 1}, initial={"X": 0}, events=events)
    with pytest.raises(AnalysisError, match="negative when X has run out"):
        alcsym.ensemble(model, 2, runs=1)


@pytest.mark.parametrize("rate", ["t", "if(t < 1, 1, 2)", {"times": [0, 1], "values": [1, 2]}])
def test_other_dependence_on_time_is_refused(rate):
    model = Model.from_flows([("X", None, "d*X")], definitions={"d": rate}, initial={"X": 9})
    with pytest.raises(InputError, match=r"X\*d does, through d. Use events"):
        alcsym.ensemble(model, 1)
