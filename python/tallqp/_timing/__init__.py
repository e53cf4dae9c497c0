"""Repeated, interleaved timing of methods and peers, for `tallqp.report` and `tallqp compare`."""
