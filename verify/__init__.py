"""Tells whether an optimisation result can be believed."""

__version__ = "0.1.0"
