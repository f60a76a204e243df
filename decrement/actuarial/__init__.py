"""Tables and money."""
