"""What new plugs cost and earn over their life."""
