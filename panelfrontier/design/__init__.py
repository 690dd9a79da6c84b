"""Terms and a data frame to a Design: the only place that cleans data."""
