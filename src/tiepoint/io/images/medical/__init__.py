"""What the medical formats share: their world, their raw pixels, and knowing a CT."""
