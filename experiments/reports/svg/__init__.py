"""Figures as inline SVG. They need no Matplotlib, which takes longer to import and draw than a small run to solve."""
