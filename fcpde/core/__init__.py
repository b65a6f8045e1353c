"""What is written once for all discretisations: fields, the stages of a step, and the solves that join fields."""
