"""All the modes about a profile, from dense matrices for one wave along the planes."""
