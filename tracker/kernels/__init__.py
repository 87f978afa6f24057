"""All that is compiled. `doatrack.tracker.jit` says how a kernel is written."""
