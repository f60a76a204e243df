"""Laws of decrement and their combinations. Nothing here knows of fitting."""
