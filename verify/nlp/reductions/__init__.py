"""Rewritings of a model that keep its optima, each with the way there and the way back."""
