"""The controllers that ours is measured against. They take diagonal weights and share no code with it."""
