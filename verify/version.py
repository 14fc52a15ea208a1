"""The version, where either wing can import it without the other."""

VERSION = "0.1.0"
