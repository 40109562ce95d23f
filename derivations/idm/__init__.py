"""The accelerated-failure-time illness-death model, as we read it from its abstract."""
