"""The loop, with its stop rules, history and checkpoints."""
