"""The compiled parts of `energy`, for one wide vector of points: polynomials, two passes, and the Hessian."""
