"""The drift detector, by river's conventions and inside river's models."""

import importlib
import pickle
import runpy
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from streamcp import Detector, InputError, SettingError
from streamcp.errors import MissingExtraError

pytest.importorskip("river", reason="needs the river extra")

from river import base, drift, forest, naive_bayes, tree

from streamcp.integrations.river import HodgesLehmann

FLIP_AT = 800


def errors(*rates, each=1000):
    return (np.random.default_rng(0).random(each * len(rates)) < np.repeat(rates, each)).tolist()


def flags(detector, values):
    """Return the indices with a drift, and those with a warning."""
    drifts, warnings = [], []
    for index, value in enumerate(values):
        assert detector.update(value) is None
        drifts += [index] * detector.drift_detected
        warnings += [index] * detector.warning_detected
    return drifts, warnings


def late_accuracy(model):
    """Return the accuracy from 300 to 600 examples after the labels flip."""
    right = []
    for index, (a, b) in enumerate(np.random.default_rng(1).normal(size=(FLIP_AT + 600, 2))):
        x, y = {"a": float(a), "b": float(b)}, bool(a + b > 0) != (index >= FLIP_AT)
        right.append(model.predict_one(x) == y)
        model.learn_one(x, y)
    return np.mean(right[-300:])


@pytest.mark.parametrize("settings", [{}, {"detect": "both"}, {"direction": "down"}, {"period": 7}])
def test_on_numbers_the_drifts_are_the_alarms_of_a_detector(settings):
    values = np.random.default_rng(2).standard_t(3, 1500) + np.repeat([0, 3, -6], 500)
    values[::50] = np.nan
    alarms, detector = Detector(**settings).update_many(values), HodgesLehmann(**settings)
    assert flags(detector, values)[0] == [alarm.index for alarm in alarms]
    assert detector.alarm == alarms[-1]


def test_on_errors_a_rise_is_a_drift_and_a_fall_is_one_only_if_asked():
    values = errors(0.1, 0.5, 0.05)
    [rise], warnings = flags(HodgesLehmann(), [None, *values])
    assert 1000 < rise < 1100 and not [index for index in warnings if 2000 < index < 2100]
    assert [index // 1000 for index in flags(HodgesLehmann(direction="both"), values)[0]] == [1, 2]


def test_a_warning_comes_before_a_drift_never_with_it_and_seldom_otherwise():
    [at], warnings = flags(HodgesLehmann(), errors(0.2, 0.2, 0.2, 0.4))
    assert at - 1 in warnings and at not in warnings
    assert sum(index < 3000 for index in warnings) < 30


@pytest.mark.parametrize("background", [True, False])
@pytest.mark.parametrize("make", [naive_bayes.GaussianNB, tree.HoeffdingTreeClassifier])
def test_a_retraining_classifier_recovers_from_a_concept_flip(make, background):
    model = drift.DriftRetrainingClassifier(make(), HodgesLehmann(), background)
    assert late_accuracy(model) > 0.9
    assert late_accuracy(make()) < 0.6


def test_it_serves_as_both_detectors_of_a_forest():
    model = forest.ARFClassifier(
        n_models=2,
        max_features=2,
        drift_detector=HodgesLehmann(),
        warning_detector=HodgesLehmann(arl=1000),
        seed=0,
    )
    assert late_accuracy(model) > 0.85 and model.n_drifts_detected() >= 2


def test_a_clone_is_fresh_and_a_pickle_goes_on():
    values, detector = errors(0.1, 0.5), HodgesLehmann(arl=5000, warning_level=0.6)
    whole = flags(detector, values)
    clone = detector.clone()
    assert isinstance(clone, base.DriftAndWarningDetector) and "arl=5000" in repr(clone)
    assert clone.alarm is None and flags(clone, values) == whole
    assert detector.clone({"arl": 200}).arl == 200

    flags(half := detector.clone(), values[:1005])
    copies = [pickle.loads(pickle.dumps(half)), half.clone(include_attributes=True)]
    rest = tuple([index - 1005 for index in found if index >= 1005] for found in whole)
    assert rest[0] and [flags(copy, values[1005:]) for copy in copies] == [rest, rest]


@pytest.mark.parametrize("wrong", [{"arl": 1}, {"direction": "left"}, {"warning_level": 2}])
def test_a_wrong_setting_is_refused_by_name(wrong):
    with pytest.raises(SettingError, match=next(iter(wrong))):
        HodgesLehmann(**wrong)


def test_what_is_not_a_number_is_refused():
    with pytest.raises(InputError, match="index 0 is not a number"):
        HodgesLehmann().update("1")


def test_without_river_the_import_says_how_to_install_it():
    with mock.patch.dict(sys.modules, {"river": None}):
        del sys.modules["streamcp.integrations.river"]
        with pytest.raises(MissingExtraError, match=r"\.\[river\]"):
            importlib.import_module("streamcp.integrations.river")


def test_the_example_sees_the_flip(capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "examples" / "river_retraining.py"))
    assert "drift at 10" in capsys.readouterr().out
