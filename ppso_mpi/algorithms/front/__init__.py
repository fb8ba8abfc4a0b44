"""The search for a Pareto front. `decomposition.py` is its way in, and docs/objectives.md its outline."""
