"""Forecasters of one time series, and the backtest that they share."""
