"""The sweep, chunks of sweeps, and chains on devices."""
