"""From a matrix of ranges to a solution, with the effects that its residuals reveal."""
