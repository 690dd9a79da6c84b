"""The functions that take a formula, a file, or the results of several fits."""
