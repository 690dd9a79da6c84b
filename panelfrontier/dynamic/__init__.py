"""Dynamic panels: difference GMM, system GMM and the bias-corrected estimator, with their tests."""
