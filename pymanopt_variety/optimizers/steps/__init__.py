"""What the maps are made of: states, searches, and steps that suit any cost."""
