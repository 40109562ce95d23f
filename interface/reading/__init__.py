"""Tables from files, as people have them."""
