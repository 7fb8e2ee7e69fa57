"""Private: what a fit returns, written once for all estimators."""
