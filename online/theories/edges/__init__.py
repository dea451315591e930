"""What the corrected theory adds at the edges of a part. docs/theory.md derives each term."""
