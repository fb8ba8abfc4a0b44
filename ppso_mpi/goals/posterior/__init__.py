"""The goal of `sample`: draws from the posterior, by way of an emulator of the residuals."""
