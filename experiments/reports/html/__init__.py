"""A self-contained page and its parts: markup that keeps text as text, tables, the slider, and the style sheet."""
