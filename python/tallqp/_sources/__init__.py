"""Rows that are not at hand: oracles, continua and Dask arrays."""
