"""Newton's method, branch switching and path following. It knows no method and no load."""
