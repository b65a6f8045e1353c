"""The solve that ends a stage: diffusion, the projection and the wall conditions."""
