"""``prevatlas draft``: looks at a user's files, and proposes a parameter file for them.

The readers never guess what a file means. Here guessing is allowed, because each proposal is written down with its
reason, and a person reads it before anything is run. What cannot be told is left as a question.
"""
