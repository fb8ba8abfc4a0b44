"""Fitting a model to measured data, with standard errors."""
