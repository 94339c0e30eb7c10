"""The only place that calls a model: batches, executors, the store and counting."""
