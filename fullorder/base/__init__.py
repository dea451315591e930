"""What all other folders speak of: arrays, units, errors, progress and time."""
