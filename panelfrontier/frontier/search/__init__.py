"""What each frontier supplies to the search for its maximum: scaled parameters, starting values and boundaries."""
