"""Designs that are asked for and results that are told: `Optimizer`, and gest-api generators."""
