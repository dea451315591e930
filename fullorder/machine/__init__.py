"""What this process is given: its environment, its memory and its cores."""
