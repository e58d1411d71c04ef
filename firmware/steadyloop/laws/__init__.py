"""Each law's class, beside the code that works out its coefficients."""
