"""`Margin`: a time series' mean and volatility filter, with its law of innovations."""
