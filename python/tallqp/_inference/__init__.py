"""What lies behind `tallqp.statsmodels`."""
