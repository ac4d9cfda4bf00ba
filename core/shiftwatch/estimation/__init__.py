"""Fitting a model on a segment, and the uncertainty of the fit."""
