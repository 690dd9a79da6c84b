"""Log-likelihoods with their analytic derivatives. They hold arrays, and know nothing of formulas or searches."""
