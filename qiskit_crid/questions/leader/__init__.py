"""Which controls are best for a leader, when a follower answers them in its own interest?"""
