FINEST="converged"
