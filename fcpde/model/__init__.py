"""A compiled problem with its state, in the user's terms: values in, quantities out."""
