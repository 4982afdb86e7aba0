"""Δ_d and solves with (shift − Δ_d): from a stencil, or from assembled matrices."""
