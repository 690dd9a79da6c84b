"""Labelled numbers to tables and plots. No statistic is computed here."""
