"""No mechanics: errors, units, storage, folders, progress, threads, compiling and the cluster."""
