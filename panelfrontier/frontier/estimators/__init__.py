"""The frontier estimators. Each builds its likelihood from a design, runs the search, and reports an estimate."""
