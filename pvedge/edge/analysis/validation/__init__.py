"""Model validation by residual analysis (Stein, Cameron, Bourne, Kimber, Posbic and Jester)."""
