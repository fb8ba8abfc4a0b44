"""An external program as the model: its inputs, its processes and its output."""
