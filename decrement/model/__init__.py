"""Models, fits, and what is done with a fit as a whole."""
