"""The path that every cohort fit takes: people, layout, identifiability, search, conclusion."""
