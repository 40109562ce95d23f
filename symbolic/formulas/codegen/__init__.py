"""Source that stands alone: `routine` lays out a formula's steps, and a language prints them."""
