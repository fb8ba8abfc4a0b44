"""Reading a run back from its file and its log. Nothing here runs the user's code."""
