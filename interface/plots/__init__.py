"""Pictures of results. They use no pyplot, and so no global state and no display."""
