FINEST = "converged"
