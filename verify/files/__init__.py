"""Bytes, text, sheets and arrays in. Nothing here knows the paper."""
