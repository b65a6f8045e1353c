"""The leading modes about any state, from products with the derivative of a stage."""
