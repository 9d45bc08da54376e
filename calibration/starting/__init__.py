"""Where the fit starts, and how it gets out of local minima."""
