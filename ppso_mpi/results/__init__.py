"""What a run returns: the result types, their warnings, and their summaries as text."""
