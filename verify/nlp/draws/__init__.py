"""The same work on many instances: methods, stored points or the search, with statistics."""
