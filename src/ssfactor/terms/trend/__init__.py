"""Each series' own memory: a level that moves, a drift and a damped slope."""
