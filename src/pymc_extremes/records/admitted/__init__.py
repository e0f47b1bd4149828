"""A record as a fit takes it: what the user said of it, and the rows that result."""
