"""Models with integer variables: their neighbours, their verdicts and their search."""
