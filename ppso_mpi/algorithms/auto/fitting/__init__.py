"""The search that `auto` adds in a fit: Levenberg-Marquardt on the residuals."""
