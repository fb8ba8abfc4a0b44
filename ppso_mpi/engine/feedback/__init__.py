"""What the user sees while a run goes on: progress and warnings."""
