"""When each state is within its band for good, and how far it goes. docs/settling.md has the proof."""
