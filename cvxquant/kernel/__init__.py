"""Private: local fits, each from the rows near one point."""
