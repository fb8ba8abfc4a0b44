"""The emulated posterior: its regions, and a regression of the residuals in each."""
