"""The parts of a saved fit's file that all methods share. docs/fit-files.md has its format."""
