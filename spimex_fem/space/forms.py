"""Every UFL form of the method. u and v are P1, and d is constant in each cell."""

from collections.abc import Sequence
from typing import Any

import ufl


def lumped_mass(v: Any) -> Any:
    """M_i = ∫ v_i dx."""
    return v * ufl.dx


def stiffness(d: Any, u: Any, v: Any) -> Any:
    """K_ij = ∫ d ∇u_j·∇v_i dx. With it, Δ = −M⁻¹K."""
    return d * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx


def stiffness_by_axis(d: Sequence[Any], u: Any, v: Any) -> Any:
    """K with a diffusivity for each axis."""
    return sum(along * u.dx(axis) * v.dx(axis) for axis, along in enumerate(d)) * ufl.dx


def galerkin_drift(d: Any, u: Any, mobility: Any, potential: Any, v: Any) -> Any:
    """∫ d u χ ∇q·∇v dx, the textbook form of the drift with the mobility χ up the potential q."""
    return ufl.inner(u * (d * mobility * ufl.grad(potential)), ufl.grad(v)) * ufl.dx(degree=2)
