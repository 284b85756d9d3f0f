"""The leader's search: the shots are a model of the follower, and a master problem optimizes on it."""
