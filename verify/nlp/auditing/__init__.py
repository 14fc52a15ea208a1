"""Audit a method: run it, probe its steps, and judge where it ends."""
