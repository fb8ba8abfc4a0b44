"""An external program as the model."""
