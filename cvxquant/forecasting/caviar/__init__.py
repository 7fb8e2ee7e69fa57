"""Quantiles that follow a CAViaR recursion, and their estimation."""
