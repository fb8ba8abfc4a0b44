"""The kinds of run: the best point, a fit and a front. Each is a `Goal` with an `Answer`."""
