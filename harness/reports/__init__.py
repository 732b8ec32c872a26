"""Tables, figures and pages, made from saved runs alone."""
