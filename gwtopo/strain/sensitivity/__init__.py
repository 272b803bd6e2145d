"""How far a search reaches, from a table of injections and the rates that they got."""
