"""The settings of the conjugate Minnesota prior."""

import equinox as eqx


class ConjugateMinnesota(eqx.Module):
    """The normal-inverse-Wishart Minnesota prior."""
