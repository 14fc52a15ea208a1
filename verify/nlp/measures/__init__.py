"""The one definition of a violation, and the one of a gap. Every number so named is from here."""
