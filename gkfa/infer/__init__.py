"""From a recording to a posterior: chains over each target's equation, and their pooling."""
