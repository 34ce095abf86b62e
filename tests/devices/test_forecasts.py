"""Forecasters against closed forms, and users' forecasters."""

import numpy as np
import pytest
from devices.made_up import autoregressive, device, periodic

from cocomp_env import forecasts
from cocomp_env.traces import Trace

AHEAD = np.arange(1, 10)
FIRST_ORDER = device(autoregressive(0, 20_000, 0.8))


def test_examples_are_an_episodes_history_and_its_later_samples():
    scenario = device(
        Trace(1 - np.arange(50) / 100, None, np.array([0, 43])), trace_samples=3, history_samples=2
    )
    history, future = (np.rint(100 * part).tolist() for part in forecasts.examples(scenario, "test"))
    assert history == [[39, 40], [43, 43], [43, 44], [44, 45], [45, 46], [46, 47]]
    assert future == [[41, 42], [44, 45], [45, 46], [46, 47], [47, 48], [48, 49]]


@pytest.mark.parametrize(
    ("name", "kept", "variance"),
    [
        ("mean", 0 * AHEAD, 1 + 0 * AHEAD),
        ("last-value", 1 + 0 * AHEAD, 2 * (1 - 0.8**AHEAD)),
        ("autoregression", 0.8**AHEAD, 1 - 0.64**AHEAD),
        ("gaussian-process", 0.8**AHEAD, 1 - 0.64**AHEAD),
    ],
)
def test_a_first_order_process_has_its_known_forecast_and_uncertainty(name, kept, variance):
    fitted, deviation = forecasts.fit(name, FIRST_ORDER), 0.03 / np.sqrt(1 - 0.8**2)
    mean, std = fitted.predict(np.array([[*[0.5] * 15, 0.6]]))
    assert mean[0] == pytest.approx(0.5 + 0.1 * kept, abs=0.005)
    assert std[0] == pytest.approx(deviation * np.sqrt(variance), rel=0.04)
    errors = fitted.errors(FIRST_ORDER)
    assert errors.rmse == pytest.approx(deviation * np.sqrt(variance), rel=0.06)
    assert errors.coverage == pytest.approx(0.9, abs=0.03)


def test_the_autoregression_finds_the_coefficients_of_a_second_order_process():
    scenario = device(autoregressive(1, 20_000, 1.2, -0.6))
    weights = forecasts.fit(forecasts.Autoregression(order=2), scenario).forecaster.weights
    assert weights[-2:, :2] == pytest.approx(np.array([[-0.6, -0.72], [1.2, 0.84]]), abs=0.03)
    assert not weights[:-2].any()


def test_the_gaussian_process_finds_a_period_under_noise():
    wave = 0.5 + 0.3 * np.sin(np.arange(2000) / 1.5) + np.random.default_rng(0).normal(0, 0.05, 2000)
    scenario = device(wave.clip(0, 1))
    assert forecasts.fit("gaussian-process", scenario).errors(scenario).rmse.max() < 0.06


@pytest.mark.parametrize("name", forecasts.FORECASTERS)
def test_a_constant_log_is_predicted_exactly(name):
    mean, std = forecasts.fit(name, device(np.full(100, 0.25))).predict(np.full((1, 16), 0.75))
    assert mean == pytest.approx(0.75)
    assert std == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("name", forecasts.FORECASTERS)
def test_only_the_training_split_shapes_a_forecaster(name):
    log, history = autoregressive(2, 300, 0.8), np.random.default_rng(0).random((3, 16))

    def forecast(changed_from):
        return np.array(
            forecasts.fit(name, device(np.where(np.arange(300) < changed_from, log, 1))).predict(history)
        )

    assert np.array_equal(forecast(180), unchanged := forecast(300))
    assert not np.array_equal(forecast(179), unchanged)


class WeekAgo:
    def fit(self, history, future):
        self.horizon = future.shape[1]

    def predict(self, history):
        return history[:, -7:][:, np.arange(self.horizon) % 7] + 0.0


def test_a_users_forecaster_may_give_just_a_mean_and_is_left_as_it_was():
    scenario, forecaster = device(periodic(1000)), WeekAgo()
    fitted = forecasts.fit(forecaster, scenario)
    assert not fitted.errors(scenario).rmse.any()
    history, future = forecasts.examples(scenario)
    errors = fitted.predict(history).mean - future  # of the first few, which have no full history
    assert fitted.predict(history[:1]).std[0] == pytest.approx(np.sqrt((errors**2).mean(axis=0)))
    assert not vars(forecaster)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda rows: np.zeros(rows), r"Faulty must predict a mean, or \(mean, std\), of shape \(51, 9\)"),
        (lambda rows: np.full((rows, 9), np.nan), "Faulty predicts NaN"),
        (lambda rows: (np.zeros((rows, 9)), -1), "negative deviation"),
        (lambda rows: 1 / 0, r"Faulty failed at test_forecasts.py, line \d+: ZeroDivisionError"),
    ],
)
def test_a_wrong_answer_is_refused_by_its_cause(answer, message):
    class Faulty(WeekAgo):
        def predict(self, history):
            return answer(len(history))

    with pytest.raises(ValueError, match=message):
        forecasts.fit(Faulty, device(periodic(100)))


@pytest.mark.parametrize(
    ("forecaster", "env", "message"),
    [
        ("autoregresion", "Device-v0", "did you mean 'autoregression'"),
        (np.mean, "Device-v0", "needs the methods fit"),
        (forecasts.Autoregression(17), "Device-v0", "order \\(17\\) may be at most"),
        ("mean", "Trace-v0", "use CoComp/Device-v0"),
        ("mean", "Fading-v0", "use CoComp/Device-v0"),
    ],
)
def test_what_cannot_be_fitted_is_refused(forecaster, env, message):
    with pytest.raises(ValueError, match=message):
        forecasts.fit(forecaster, env)
