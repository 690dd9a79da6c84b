"""Records to files and back, with the migrations of older formats."""
