"""Private: the choice of smoothing, and estimates of rows that were held out."""
