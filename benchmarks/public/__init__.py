"""The paper's networks and tables, and the questions about them.

The repository holds only facts about them: where they are, their domains, the questions and the
published figures. ``prepare.py`` turns those into a folder of tasks.
"""
