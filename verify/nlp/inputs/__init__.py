"""The model and the point, as users hand them in."""
