"""The five papers' multi-swarm system: its parts, and the recipes that combine them."""
