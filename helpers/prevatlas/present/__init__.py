"""Tables, figures, maps and sentences from results."""
