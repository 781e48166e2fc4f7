"""What does the user's code depend on, and which edits count as a change?"""
