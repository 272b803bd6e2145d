"""The public functions, and the objects that they return. `gwtopo` exports them all."""
