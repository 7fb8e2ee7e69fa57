"""Private: input checked, sorted, tied and scaled once, and the way back to the user's index."""
