"""Keep a sampler inside the support, whose edge moves with the parameters."""
