"""What may guess: which cells to try, and which runs to ask for. Nothing here can certify."""
