"""Private: the Kalman filter and smoother path. It shares no solving code with `convex`."""
