"""PSFs from formulas: microscopes and simple shapes."""
