"""The tests of the residuals, which every structure and noise model must pass."""
