"""The parts of the dock. Each sends commands to the store, and shows what it holds."""
