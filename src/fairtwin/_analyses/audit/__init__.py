"""Which of these real people have a twin with another label?"""
