"""The conjugate Minnesota prior, which has a sampler of its own."""
