"""The survey of reliability: its cases, and an independent likelihood and search."""
