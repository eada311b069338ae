"""Process models: a gain, a few lags and a dead time, as engineers fit them to step tests."""
