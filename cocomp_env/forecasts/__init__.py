"""Forecasts of the helper's availability from its recent history, fitted on a CPU log's training split."""

from cocomp_env.forecasts._fitted import FORECASTERS, Errors, Fitted, examples, fit
from cocomp_env.forecasts._gaussian_process import GaussianProcess
from cocomp_env.forecasts._linear import Autoregression, Forecast, LastValue, Mean

__all__ = [
    "FORECASTERS",
    "Autoregression",
    "Errors",
    "Fitted",
    "Forecast",
    "GaussianProcess",
    "LastValue",
    "Mean",
    "examples",
    "fit",
]
