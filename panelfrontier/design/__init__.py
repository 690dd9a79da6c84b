"""Formula and data frame to Design: the only place that cleans data or calls formulaic."""
