"""A file for each torque. `catalogue` lists them."""
