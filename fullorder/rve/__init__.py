"""The batched RVE solver and the laws made from it."""
