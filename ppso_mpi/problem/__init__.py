"""The terms in which a problem is stated: variables, constraints, outputs and evaluations."""
