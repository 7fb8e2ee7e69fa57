"""Private: quantiles that follow a recursion, and their estimation."""
