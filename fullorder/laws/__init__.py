"""The `Law` protocol, the layout of a state, base materials, and the frame that rotates with the material."""
