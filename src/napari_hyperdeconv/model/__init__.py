"""The problem: axes, blur operator, boundaries and noise."""
